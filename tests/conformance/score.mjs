// Scores the results on standard input by the suite's own rules, and prints a row for each test.
import fs from 'node:fs'
import { determineTestResult } from 'http-cache-tests/lib/display.mjs'
import suites from 'http-cache-tests/tests/index.mjs'

const results = JSON.parse(fs.readFileSync(0, 'utf8'))
const rows = suites.flatMap(suite => suite.tests).filter(test => !test.browser_only).map(test => ({
  id: test.id,
  kind: test.kind ?? 'required',
  passed: determineTestResult(suites, test.id, results)[2] === '✅',
  detail: results[test.id]
}))
console.log(JSON.stringify(rows))
