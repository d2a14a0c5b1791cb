import { execa } from 'execa';
import { chromium } from 'playwright-core';

/** Opens the report `r.html` in a browser. */
export async function openPage(ws, onTestFinished) {
  const { stdout: executablePath } = await execa('sh', ['-c', 'command -v chromium']);
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const troubles = [];
  page
    .on('pageerror', (error) => troubles.push(error.message))
    .on('request', (request) => request.url().startsWith('file:') || troubles.push(request.url()));
  await page.goto(`file://${ws.path('r.html')}`);
  return { page, troubles, ids: () => page.locator('#commands td:first-child').allTextContents() };
}
