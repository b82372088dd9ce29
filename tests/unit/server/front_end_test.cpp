#include "server/front/front_end.hpp"

#include <fmt/core.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <openssl/ssl.h>

#include <csignal>

namespace tessera::server {
namespace {

using testing::HasSubstr;
using testing::StartsWith;
namespace fs = std::filesystem;

class EmptyAnswers : public Handler {
  Task<> handle(Exchange&) override { co_return; }
};

class TlsClient {
 public:
  explicit TlsClient(std::uint16_t port) {
    BIO_set_conn_hostname(stream_.get(), fmt::format("127.0.0.1:{}", port).c_str());
    EXPECT_EQ(BIO_do_handshake(stream_.get()), 1);
  }

  [[nodiscard]] std::string server_name() const {
    SSL* session = nullptr;
    BIO_get_ssl(stream_.get(), &session);
    std::array<char, 64> name{};
    X509_NAME_oneline(X509_get_subject_name(SSL_get0_peer_certificate(session)), name.data(),
                      name.size());
    return name.data();
  }

  /// The first record of the response.
  std::string get(std::string_view target) {
    BIO_puts(stream_.get(), fmt::format("GET {} HTTP/1.1\r\nHost: x\r\n\r\n", target).c_str());
    std::array<char, 1024> response{};
    BIO_read(stream_.get(), response.data(), response.size() - 1);
    return response.data();
  }

 private:
  std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)> context_{SSL_CTX_new(TLS_client_method()),
                                                             SSL_CTX_free};
  std::unique_ptr<BIO, decltype(&BIO_free_all)> stream_{BIO_new_ssl_connect(context_.get()),
                                                        BIO_free_all};
};

config::SettingsPtr share(const config::Settings& settings) {
  return std::make_shared<const config::Settings>(settings);
}

class FrontEndReloading : public testing::Test {
 protected:
  void SetUp() override {
    std::ignore = std::signal(SIGPIPE, SIG_IGN);
    fs::create_directories(folder);
    first.tls = {{loopback}, {folder / "certificate.pem", folder / "key.pem"}};
    second = first;
    renew_certificate("old");
    front_end.emplace(share(first));
    port = front_end->listen(loopback, handler, Port::tls).port;
    front_end->start([] {});
  }

  void TearDown() override { fs::remove_all(folder); }

  void renew_certificate(std::string_view name) const {
    const std::string command = fmt::format(
        "openssl req -x509 -newkey ed25519 -nodes -subj /CN={} -out '{}' -keyout '{}' 2>/dev/null",
        name, first.tls.usual.certificate.string(), first.tls.usual.key.string());
    ASSERT_EQ(std::system(command.c_str()), 0);
  }

  const fs::path folder = fs::temp_directory_path() / fmt::format("tessera-tls-{}", getpid());
  const config::Endpoint loopback{*config::Address::parse("127.0.0.1")};
  config::Settings first{.threads = 1};
  config::Settings second;
  EmptyAnswers handler;
  std::optional<FrontEnd> front_end;
  std::uint16_t port = 0;
};

TEST_F(FrontEndReloading, NewConnectionsGetTheNewCertificateAndOldOnesGoOn) {
  TlsClient early(port);
  renew_certificate("new");
  auto prepared = FrontEnd::prepare(share(second));
  EXPECT_EQ(TlsClient(port).server_name(), "/CN=old");
  front_end->apply(std::move(prepared));
  EXPECT_EQ(TlsClient(port).server_name(), "/CN=new");
  EXPECT_THAT(early.get("/"), StartsWith("HTTP/1.1 200"));
}

TEST_F(FrontEndReloading, TheNextRequestOfAnOpenConnectionMeetsTheNewLimits) {
  const std::string target = '/' + std::string(100, 'a');
  TlsClient client(port);
  EXPECT_THAT(client.get(target), StartsWith("HTTP/1.1 200"));
  second.limits.url_bytes = 64;
  front_end->apply(FrontEnd::prepare(share(second)));
  EXPECT_THAT(client.get(target), StartsWith("HTTP/1.1 414"));
}

TEST_F(FrontEndReloading, AMissingCertificateIsNamed) {
  fs::remove(second.tls.usual.certificate);
  EXPECT_THAT([&] { std::ignore = FrontEnd::prepare(share(second)); },
              testing::ThrowsMessage<std::runtime_error>(
                  HasSubstr("certificate.pem as a PEM certificate: No such file")));
}

TEST_F(FrontEndReloading, AListenerKeepsItsCertificateWhenTheSettingsDropIt) {
  second.tls = {};
  front_end->apply(FrontEnd::prepare(share(second)));
  EXPECT_EQ(TlsClient(port).server_name(), "/CN=old");
}

}  // namespace
}  // namespace tessera::server
