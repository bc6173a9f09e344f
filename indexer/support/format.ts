/** Numbers as the command and the status page show them. `Intl` has no binary sizes, so the units are named here. */
type Scale = [size: number, unit: string, isWhole?: true][];

const SIZES: Scale = ['B', 'KiB', 'MiB', 'GiB', 'TiB'].map((unit, power) => [1024 ** power, unit]);
const TIMES: Scale = [
  [0.001, 'ms'],
  [1, 's'],
  [60, 'min', true],
  [3600, 'h'],
  [86_400, 'days'],
];

export function count(value: number): string {
  return value.toLocaleString('en', { maximumFractionDigits: value < 10 ? 1 : 0 });
}

function scaled(value: number, scale: Scale, unitOfZero: string): string {
  const [size, unit, isWhole] = scale.findLast(([least], at) => value >= least || (at === 0 && value > 0)) ?? [
    1,
    unitOfZero,
  ];
  return `${count(isWhole ? Math.round(value / size) : value / size)} ${unit}`;
}

export function bytes(value: number): string {
  return scaled(value, SIZES, 'B');
}

export function duration(seconds: number): string {
  return scaled(seconds, TIMES, 's');
}
