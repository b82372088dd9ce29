// Usage: node sharp.js WIDTH,... PHOTO...
// Prints the mean CPU milliseconds that sharp takes to make all the widths of one photo.

const fs = require("fs");
const sharp = require("sharp");

sharp.cache(false);
sharp.concurrency(1);

const widths = process.argv[2].split(",").map(Number);
const photos = process.argv.slice(3).map((path) => fs.readFileSync(path));

async function resizeAll(toWidths) {
  for (const photo of photos) {
    for (const width of toWidths) {
      await sharp(photo).rotate().resize({ width }).jpeg({ quality: 80 }).toBuffer();
    }
  }
}

(async () => {
  await resizeAll([500]); // Warms up.
  const before = process.cpuUsage();
  await resizeAll(widths);
  const { user, system } = process.cpuUsage(before);
  console.log((user + system) / 1000 / photos.length);
})();
