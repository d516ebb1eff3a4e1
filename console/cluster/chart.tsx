import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import Plot from 'uplot';
import { compact, NONE, timeOfDay } from '../format.ts';
import { Card } from '../parts.tsx';
import { type Sample, WINDOW_SECONDS } from './traffic.ts';

const HEIGHT = 170;
const FONT = '11px Inter, system-ui, sans-serif';

export interface Line {
  readonly field: Exclude<keyof Sample, 'atSeconds'>;
  readonly label: string;
  readonly tone: 'good' | 'leader';
}

interface ChartProps {
  title: string;
  unit: string;
  lines: readonly Line[];
  samples: readonly Sample[];
}

/** Its legend gives the newest values, or those under the pointer. */
export function Chart({ title, unit, lines, samples }: ChartProps): VNode {
  const frame = useRef<HTMLDivElement>(null);
  const plot = useRef<Plot | null>(null);
  const [pointed, setPointed] = useState(-1);

  useLayoutEffect(() => {
    const element = frame.current as HTMLDivElement;
    const made = new Plot(
      optionsFor(element, lines, setPointed),
      [[], ...lines.map(() => [])],
      element,
    );
    const sizes = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    sizes.observe(element);
    plot.current = made;
    return () => {
      sizes.disconnect();
      made.destroy();
    };
  }, [lines]);

  useLayoutEffect(() => {
    plot.current?.setData([
      samples.map(({ atSeconds }) => atSeconds),
      ...lines.map(({ field }) => samples.map((sample) => sample[field] ?? null)),
    ]);
  }, [lines, samples]);

  const legend = lines.map(({ field, label, tone }) => {
    const value = samples.at(pointed)?.[field];
    return (
      <li key={field} class={tone}>
        {label}{' '}
        <b>
          {value === undefined
            ? NONE
            : `${compact(Number(value.toFixed(value < 10 ? 1 : 0)))}${unit}`}
        </b>
      </li>
    );
  });
  return (
    <Card title={title} aside={<ul class="legend">{legend}</ul>}>
      <div class="chart" ref={frame} />
    </Card>
  );
}

function optionsFor(
  element: HTMLElement,
  lines: readonly Line[],
  point: (at: number) => void,
): Plot.Options {
  // A canvas knows nothing of the style sheet, so each colour is looked up as it is drawn.
  const colour =
    (name: string, percent = 100) =>
    (): string => {
      element.style.color = `color-mix(in srgb, var(--${name}) ${percent}%, transparent)`;
      return getComputedStyle(element).color;
    };
  const axis = { font: FONT, stroke: colour('quiet'), ticks: { show: false } };
  return {
    width: element.clientWidth,
    height: HEIGHT,
    padding: [8, 24, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    hooks: { setCursor: [({ cursor }) => point(cursor.idx ?? -1)] },
    scales: {
      x: {
        range: ({ data: [times] }) => {
          const end = times[times.length - 1] ?? Date.now() / 1000;
          return [end - WINDOW_SECONDS, end];
        },
      },
      y: { range: (_plot, _min, max) => [0, Math.max(1, max * 1.15)] },
    },
    axes: [
      {
        ...axis,
        size: 26,
        space: 80,
        grid: { show: false },
        values: (_, times) => times.map((time) => timeOfDay(1000 * time)),
      },
      {
        ...axis,
        size: 44,
        grid: { stroke: colour('line'), width: 1 },
        values: (_, values) => values.map(compact),
      },
    ],
    series: [
      {},
      ...lines.map(({ tone }, at) => ({
        width: 2,
        stroke: colour(tone),
        fill: colour(tone, at === 0 ? 12 : 0),
        // A value between two gaps has no line to show it.
        points: { show: false, size: 4, filter: isolatedPoints },
      })),
    ],
  };
}

function isolatedPoints({ data }: Plot, series: number): number[] {
  const values = Array.from(data[series] ?? [], (value) => typeof value === 'number');
  return [...values.keys()].filter((at) => values[at] && !values[at - 1] && !values[at + 1]);
}
