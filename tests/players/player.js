/* eslint-env browser */
/* global Hls, dashjs */

// Plays ?src=URL, starting with the lowest rendition. `choose(index)` changes it at once.
// Buffers are short, so that a change or a seek has to fetch.

const video = document.querySelector("video");
const source = new URLSearchParams(location.search).get("src");
window.failures = [];

function playHls() {
  const player = new Hls({
    startLevel: 0, maxBufferLength: 2, maxMaxBufferLength: 2, liveSyncDuration: 2,
  });
  player.on(Hls.Events.ERROR, (_, error) => {
    if (error.fatal || error.type === Hls.ErrorTypes.NETWORK_ERROR && error.details !== "aborted") {
      window.failures.push(`${error.details}: ${error.error.message}`);
    }
  });
  player.on(Hls.Events.MANIFEST_PARSED, () => { player.loadLevel = 0; });
  player.loadSource(source);
  player.attachMedia(video);
  return (index) => { player.currentLevel = index; };
}

function playDash() {
  const player = dashjs.MediaPlayer().create();
  player.updateSettings({
    streaming: {
      abr: { autoSwitchBitrate: { video: false }, initialBitrate: { video: 1 } },
      buffer: { bufferTimeDefault: 2, bufferTimeAtTopQuality: 2 },
      delay: { liveDelay: 3 },
      lastBitrateCachingInfo: { enabled: false },
      // It would ask a public time server.
      utcSynchronization: { enabled: false },
    },
  });
  player.on(dashjs.MediaPlayer.events.ERROR, ({ error }) => window.failures.push(error.message));
  player.initialize(video, source, true);
  return (index) => player.setRepresentationForTypeByIndex("video", index, true);
}

window.choose = source.endsWith(".mpd") ? playDash() : playHls();
