#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstdlib>
#include <fstream>

#include "config/load.hpp"
#include "config/text.hpp"
#include "config/url.hpp"

namespace tessera::config {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::StartsWith;

TEST(Units, AreRead) {
  EXPECT_EQ(parse_size("256MiB").value(), 256 * MiB);
  EXPECT_EQ(parse_size("8.5 MB").value(), 8'500'000U);
  EXPECT_EQ(parse_size("2Mbit").value(), 250'000U);
  for (const char* text : {"512M", "512m", "512Mi", "512mib", "0.5G"})
    EXPECT_EQ(parse_size(text).value(), 512 * MiB) << text;
  EXPECT_EQ(parse_size("2gb"), parse_size("2GB"));
  EXPECT_EQ(parse_duration("1y").value(), 365 * 24h);
  EXPECT_EQ(parse_duration("2w").value(), 14 * 24h);
  EXPECT_EQ(parse_size("010").value(), 10U);
  EXPECT_EQ(parse_duration("1.5s").value(), 1500ms);
  EXPECT_EQ(parse_duration("7d").value(), 168h);
  EXPECT_EQ(parse_duration("0").value(), 0s);
}

TEST(Units, RefuseWhatIsAmbiguousOrAbsurd) {
  for (const char* text :
       {"", "MiB", "1X", "1Mb", "1mB", "1,5GB", "-1B", "nanB", "infB", "99999999TiB"}) {
    EXPECT_FALSE(parse_size(text)) << text;
  }
  for (const char* text : {"30", "1h30m", "-1s", "0.1ms", "1e3s"}) {
    EXPECT_FALSE(parse_duration(text)) << text;
  }
}

TEST(Units, AreWrittenExactly) {
  EXPECT_EQ(format_size(10 * GiB), "10GiB");
  EXPECT_EQ(format_size(8'500'000), "8500kB");
  EXPECT_EQ(format_size(1025), "1025B");
  EXPECT_EQ(format_duration(2h), "2h");
  EXPECT_EQ(format_duration(75s), "75s");
}

TEST(Network, MatchesByPrefix) {
  const auto holds = [](const char* network, const char* address) {
    return Network::parse(network).value().contains(Address::parse(address).value());
  };
  EXPECT_TRUE(holds("172.16.0.0/12", "172.31.255.255"));
  EXPECT_FALSE(holds("172.16.0.0/12", "172.32.0.0"));
  EXPECT_TRUE(holds("10.0.0.1", "::ffff:10.0.0.1"));
  EXPECT_TRUE(holds("2001:db8::/32", "2001:db8:1::1"));
  EXPECT_FALSE(holds("0.0.0.0/0", "::1"));
  for (const char* text : {"10.0.0.0/33", "10.0.0.0/", "10.0.0/8", "::/129", "10.0.0.0/8x"}) {
    EXPECT_FALSE(Network::parse(text)) << text;
  }
}

TEST(Network, KnowsLoopback) {
  EXPECT_TRUE(Address::parse("127.8.0.1")->is_loopback());
  EXPECT_TRUE(Address::parse("::1")->is_loopback());
  EXPECT_FALSE(Address::parse("0.0.0.0")->is_loopback());
  EXPECT_FALSE(Address::parse("::127.0.0.1")->is_loopback());
}

TEST(Url, IsTakenApart) {
  const Origin origin = parse_origin_url("HTTP://[::1]:9000/a/b/").value();
  EXPECT_EQ(origin.name, "http://[::1]:9000/a/b");
  EXPECT_EQ(origin.host, "::1");
  EXPECT_EQ(origin.authority, "[::1]:9000");
  EXPECT_EQ(origin.base_path, "/a/b");
  EXPECT_EQ(parse_origin_url("https://A.example:443/")->authority, "a.example");
  for (const char* text : {"http://", "http://a:0", "http://a:70000", "http://u@a", "http://a?b"}) {
    EXPECT_FALSE(parse_origin_url(text)) << text;
  }
  EXPECT_EQ(to_string(parse_endpoint("[::]:0").value()), "[::]:0");
  for (const char* text : {"8080", ":8080", "*:8080"})
    EXPECT_EQ(to_string(parse_endpoint(text).value()), "0.0.0.0:8080");
  for (const char* text : {"", ":", "65536", "127.0.0.1", "127.0.0.1:65536", "a.example:80"}) {
    EXPECT_FALSE(parse_endpoint(text)) << text;
  }
}

class Load : public testing::Test {
 protected:
  static constexpr const char* kRoute = "routes: [{origin: 'http://a'}]\n";

  void SetUp() override {
    std::string name = fs::temp_directory_path() / "tessera-config-XXXXXX";
    ASSERT_NE(mkdtemp(name.data()), nullptr);
    folder_ = name;
  }
  void TearDown() override { fs::remove_all(folder_); }

  tl::expected<Settings, std::string> read(const std::string& yaml, Sources sources = {}) {
    sources.file = folder_ / "t.yaml";
    std::ofstream(sources.file) << yaml;
    return load(sources);
  }

  std::string error_of(const std::string& yaml, const Sources& sources = {}) {
    const auto settings = read(yaml, sources);
    return settings ? "no error" : settings.error();
  }

  fs::path folder_;
};

TEST_F(Load, NeedsOnlyARoute) {
  const Settings settings = read(kRoute).value();
  EXPECT_EQ(to_string(settings.listen.at(0)), "127.0.0.1:8080");
  EXPECT_EQ(to_string(settings.admin.listen.value()), "127.0.0.1:8081");
  EXPECT_GE(settings.threads, 1U);
  EXPECT_EQ(settings.access_log, "off");
  EXPECT_EQ(settings.routes.at(0).origin.port, 80);
}

TEST_F(Load, ReadsNestedSettingsWithPathsRelativeToTheFile) {
  std::ofstream(folder_ / "token") << "secret\r\n";
  const Settings settings = read(R"(
threads: 010
admin: {listen: "0.0.0.0:9", token_file: token}
storage: {disks: [{path: cache/}]}
routes:
  - &first
    origin: [.]
    validator: last-modified
    query: {keep: []}
    images: {width_steps: [640, 320], sizes: {tiny: {w: 8}}}
  - {<<: *first, host: B.example, validator: etag}
)")
                                .value();
  EXPECT_EQ(settings.threads, 10U);
  EXPECT_EQ(settings.admin.token, "secret");
  EXPECT_EQ(settings.access_log, folder_ / "cache/access.log");
  EXPECT_EQ(settings.routes.at(0).validator, Validator::last_modified);
  const Route& second = settings.routes.at(1);
  EXPECT_THAT(second.hosts, ElementsAre("b.example"));
  EXPECT_EQ(second.validator, Validator::etag);
  EXPECT_EQ(second.origin.name, folder_);
  EXPECT_TRUE(second.query.keep.value().empty());
  EXPECT_THAT(second.images.options.width_steps, ElementsAre(320, 640));
  EXPECT_TRUE(second.images.options.sizes.contains("tiny"));
}

TEST_F(Load, LetsFlagsOverrideTheFile) {
  const Sources flags{.origin = "http://b",
                      .cache_dir = "cache",
                      .listen = "127.0.0.1:1",
                      .assignments = {"routes[0].default_ttl=0s", "storage.disks.0.size=1GiB",
                                      "admin.listen=off", "routes.0.signing_keys.1=b=="}};
  const Settings settings = read("routes: [{origin: 'http://a', signing_keys: a}]", flags).value();
  EXPECT_EQ(settings.listen.at(0).port, 1);
  EXPECT_FALSE(settings.admin.listen);
  EXPECT_EQ(settings.storage.disks.at(0).path, fs::current_path() / "cache");
  EXPECT_EQ(settings.storage.disks.at(0).size, GiB);
  EXPECT_EQ(settings.routes.at(0).origin.host, "b");
  EXPECT_EQ(settings.routes.at(0).default_ttl, 0s);
  EXPECT_THAT(settings.routes.at(0).signing_keys, ElementsAre("a", "b=="));
}

TEST_F(Load, NamesTheLineAndKeyOfAMistake) {
  const std::vector<std::pair<const char*, const char*>> mistakes{
      {"storage:\n  memroy: 1GiB",
       "3: storage.memroy: unknown key; the nearest known key is 'memory'"},
      {"chunk: 1MiB", "2: chunk: unknown key; the nearest known key is 'storage.chunk'"},
      {"threads: 1\nthreads: 2", "3: threads: repeated key, first set at"},
      {"threads:\n\nlisten: a", "2: threads: has no value"},
      {"threads: 0x10", "2: threads: expected a whole number, 1 to 1024; found '0x10'"},
      {"policy: {alpha: nan}", "2: policy.alpha: expected a number"},
      {"policy: {disk: lur}", "2: policy.disk: expected one of"},
      {"policy: {high_watermark: 0.5, low_watermark: 0.6}", "2: policy.low_watermark: expected no"},
      {"storage: 5", "2: storage: expected `key: value` pairs"},
      {"storage: {memory: 256}", "2: storage.memory: expected a size with its unit"},
      {"storage: {chunk: 5KiB}", "2: storage.chunk: expected a multiple of 4KiB"},
      {"storage: {disks: [{size: 1GiB}]}", "2: storage.disks.0: the key 'path' is missing"},
      {"storage: {disks: [{path: a, size: 1KiB}]}", "2: storage.disks.0.size: expected 1MiB to"},
      {"storage: {disks: [{path: a}, {path: ./a/}]}", "2: storage.disks.1: has the same path"},
      {"admin: {listen: '0.0.0.0:9'}", "2: admin.listen: off loopback it needs admin.token"},
      {"listen: 127.0.0.1:8081", "2: listen: listen and admin.listen both use port 8081"},
      {"access_log: false", "2: access_log: expected a path, stdout or off"},
      {"admin:\n\ttoken: a", "3: indented with a tab"},
      {"threads:\u00a01", "2: a no-break space"},
      {"admin: {token: !env A}", "2: admin.token: tags such as !env are not supported"},
      {"threads: *nothing", "2: not valid YAML"},
      {"---\nthreads: 1", "2: a second YAML document"},
  };
  for (const auto& [yaml, error] : mistakes) {
    EXPECT_THAT(error_of(kRoute + std::string(yaml)), HasSubstr(std::string("t.yaml:") + error));
  }
}

TEST_F(Load, ChecksRoutes) {
  const std::vector<std::pair<const char*, const char*>> mistakes{
      {"{origin: ['http://a', 'http://A:80/']}", "routes.0.origin: http://a is listed twice"},
      {"{origin: ['http://a', 'ftp://b']}", "routes.0.origin.1: 'ftp://b' is not supported"},
      {"{origin: []}", "routes.0.origin: has no value"},
      {"{origin: [.,.,.,.,.,.,.,.,.,.,.,.,.,.,.,.,.]}", "a route takes at most 16 origins"},
      {"{origin: ., health: {back_off: 2s, max_back_off: 1s}}", "expected no less than back_off"},
      {"{origin: 's3://'}", "is not a URL such as s3://bucket/prefix"},
      {"{origin: 's3://host:9000/bucket'}", "a server goes in s3.endpoint"},
      {"{origin: 's3://id:se/cret@bucket'}", "routes.0.origin: keys in the URL are not supported"},
      {"{origin: 's3://b', s3: {region: a/b}}", "routes.0.s3.region: expected a region's name"},
      {"{origin: 's3://b', s3: {profile: p}}", "routes.0.s3.profile: needs s3.credentials_file"},
      {"{origin: 's3://b', s3: {style: host, endpoint: 'http://[::1]'}}", "needs a name as"},
      {"{origin: absent}", "routes.0.origin: cannot use the folder"},
      {"{origin: ., prefix: a}", "routes.0.prefix: expected a URL path"},
      {"{origin: .}, {origin: ., prefix: /}", "routes.1: has the same host and prefix as routes.0"},
      {"{origin: ., request_headers: {set: {a b: c}}}", "'a b' is not a legal header name"},
      {R"({origin: ., request_headers: {set: {a: "b\r\nc: d"}}})", "cannot hold a line break"},
      {"{origin: ., response_headers: {drop: content-length}}", "frames the message"},
      {"{origin: ., cors: {origins: ['https://a/']}}", "routes.0.cors.origins.0: expected"},
      {"{origin: ., images: {sizes: {a: {w: wide}}}}", "routes.0.images.sizes.a: "},
      {"{origin: ., images: {renditions: '{nmae}_{size}'}}", "images.renditions: expected"},
  };
  for (const auto& [routes, error] : mistakes) {
    EXPECT_THAT(error_of(std::string("routes: [") + routes + "]"), HasSubstr(error));
  }
}

TEST_F(Load, ReadsSeveralOrigins) {
  const Route route = read("routes: [{origin: ['http://a', .]}]").value().routes.at(0);
  ASSERT_EQ(route.origins.size(), 2U);
  EXPECT_EQ(route.origin.name, "http://a");
  EXPECT_EQ(route.origins[1].kind, Origin::Kind::folder);
}

TEST_F(Load, FindsTheServerOfABucket) {
  std::ofstream(folder_ / "keys") << "[default]\naws_access_key_id=a\naws_secret_access_key=b\n";
  const auto url_of = [&](const std::string& origin, const std::string& s3) {
    const auto settings =
        read("routes: [{origin: '" + origin + "', s3: {credentials_file: keys, " + s3 + "}}]");
    return settings ? settings->routes.at(0).origin.name : settings.error();
  };
  EXPECT_EQ(url_of("s3://b", ""), "https://b.s3.us-east-1.amazonaws.com");
  EXPECT_EQ(url_of("s3://a.b/p/", "region: eu-west-3"), "https://s3.eu-west-3.amazonaws.com/a.b/p");
  EXPECT_EQ(url_of("s3://b/p", "endpoint: 'http://e:9'"), "http://e:9/b/p");
  EXPECT_EQ(url_of("s3://b/p", "endpoint: 'http://e:9', style: host"), "http://b.e:9/p");
}

TEST_F(Load, ReadsABucketsKeysAndRepeatsNoneInAnError) {
  const std::string yaml = "routes: [{origin: 's3://b', s3: {credentials_file: keys, profile: p}}]";
  const std::vector<std::pair<const char*, const char*>> mistakes{
      {"[default]\naws_secret_access_key = hush", "keys has no profile [p]"},
      {"[p]\naws_secret_access_key = hush", "needs aws_access_key_id and aws_secret_access_key"},
      {"[p]\nhush", "keys:2: "},
      {"[p]\naws_access_key_id = a\naws_secret_access_key = hush hush", "with no spaces"},
  };
  for (const auto& [keys, error] : mistakes) {
    std::ofstream(folder_ / "keys") << keys;
    EXPECT_THAT(error_of(yaml), testing::AllOf(HasSubstr(error), testing::Not(HasSubstr("hush"))));
  }
  std::ofstream(folder_ / "keys") << "# Mine\r\n[p]\r\naws_access_key_id = a\r\n"
                                     "aws_secret_access_key = b/+\r\naws_session_token = c==\r\n";
  const S3Keys keys = read(yaml).value().routes.at(0).s3.keys;
  EXPECT_THAT((std::vector{keys.id, keys.secret, keys.session_token}),
              ElementsAre("a", "b/+", "c=="));
}

TEST_F(Load, BlamesTheFlagForItsMistake) {
  for (const char* assignment : {"threads", "threads=many", "thread=1", "routes.5.ttl=1s", "=1",
                                 "routes.ttl=1s", "routes.0.origin.port=1", "storage=1"}) {
    EXPECT_THAT(error_of(kRoute, {.assignments = {assignment}}), StartsWith("--set: "));
  }
}

TEST_F(Load, ReadsWhatWindowsWrites) {
  const std::string yaml = "threads: 3\r\nroutes:\r\n  - origin: http://a\r\n";
  std::string little_endian = "\xff\xfe";
  std::string big_endian;
  for (const char c : yaml) {
    little_endian += {c, '\0'};
    big_endian += {'\0', c};
  }
  for (const std::string& text : {"\xef\xbb\xbf" + yaml, little_endian, big_endian}) {
    EXPECT_EQ(read(text).value().threads, 3U);
  }
}

TEST_F(Load, RefusesFilesThatAreNoConfiguration) {
  EXPECT_THAT(error_of(""), HasSubstr("t.yaml: no route"));
  EXPECT_THAT(error_of(std::string("abc\0", 4)), HasSubstr("not UTF-8 or UTF-16 text"));
  EXPECT_THAT(error_of(","), HasSubstr("t.yaml:1: "));
  EXPECT_THAT(error_of(" threads: 1\nlisten: a"), HasSubstr("t.yaml:2: "));
  EXPECT_THAT(load({folder_}).error(), HasSubstr("Is a directory"));
  EXPECT_THAT(load({folder_ / "absent"}).error(), HasSubstr("No such file"));
}

TEST_F(Load, BoundsWhatAliasesExpandTo) {
  std::string bomb = "a: &a [x, x]\n";
  for (char name = 'b'; name < 'l'; ++name) {
    bomb += std::string{name, ':', ' ', '&', name} + " [";
    for (int i = 0; i < 9; ++i) bomb += {'*', static_cast<char>(name - 1), ','};
    bomb += "x]\n";
  }
  EXPECT_THAT(error_of(bomb), HasSubstr("check the aliases"));
  EXPECT_THAT(error_of("routes: &loop [*loop]"), HasSubstr("check the aliases"));
}

TEST(Documentation, ExampleIsValid) {
  const auto settings = load({TESSERA_SOURCE_DIR "/config/tessera.example.yaml"});
  EXPECT_TRUE(settings) << settings.error();
}

TEST(Documentation, ReferenceIsCurrent) {
  EXPECT_TRUE(read_text(TESSERA_SOURCE_DIR "/docs/configuration.md").value().ends_with(reference()))
      << "Replace the page's last table with the output of `tessera check-config --reference`.";
}

}  // namespace
}  // namespace tessera::config
