const WIDTH = 760;
const LABEL_WIDTH = 330;
const ROW_HEIGHT = 26;

export interface Bar {
  readonly label: string;
  /** How many times better than etcd. */
  readonly factor: number;
}

/** Bars on a logarithmic scale, in colours that suit a light and a dark page. */
export function chartOf(bars: readonly Bar[]): string {
  const xOf = (factor: number): number => Math.round(LABEL_WIDTH + 50 + 150 * Math.log10(factor));
  const bottom = ROW_HEIGHT * (bars.length + 1.5);
  const ticks = [1, 3, 10, 30, 100].map(
    (factor) =>
      `<path d="M${xOf(factor)} 30V${bottom}" stroke="#888" opacity="${factor === 1 ? 1 : 0.25}"/>` +
      `<text x="${xOf(factor)}" y="${bottom + 16}" text-anchor="middle">${factor === 1 ? 'etcd' : `${factor}×`}</text>`,
  );
  const rows = bars.map(({ label, factor }, row) => {
    const [y, left, right] = [
      ROW_HEIGHT * (row + 1.5),
      xOf(Math.min(1, factor)),
      xOf(Math.max(1, factor)),
    ];
    return (
      `<text x="${LABEL_WIDTH}" y="${y + 13}" text-anchor="end">${label}</text>` +
      `<rect x="${left}" y="${y}" width="${right - left}" height="17" fill="${factor < 1 ? '#d9622b' : '#2b8fd9'}"/>` +
      `<text x="${right + 6}" y="${y + 13}">${factor.toFixed(1)}×</text>`
    );
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 26}" font-family="sans-serif" font-size="13" fill="#777">`,
    '<title>Keelson against etcd</title>',
    `<text x="${xOf(1)}" y="18" font-weight="bold">Times better than etcd</text>`,
    ...ticks,
    ...rows,
    '</svg>\n',
  ].join('\n');
}
