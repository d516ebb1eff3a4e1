import { descriptorLimit, openDescriptors } from '../../platform/sockets/descriptors.ts';
import type { Network } from '../runtime.ts';
import type { Family, Sample } from './families.ts';

export function networkFamilies({ refusals, certificateLives }: Network): Family[] {
  const known = (value: number | undefined): Sample[] =>
    value === undefined || !Number.isFinite(value) ? [] : [{ value, labels: {} }];
  return [
    {
      name: 'keelson_connections_refused_total',
      help: 'Connections that were closed for lack of file descriptors, or at the limit for an address.',
      type: 'counter',
      values: Object.entries(refusals ?? {}).map(([port, value]) => ({ value, labels: { port } })),
    },
    {
      name: 'keelson_certificate_days_left',
      help: 'Days until a certificate in use expires.',
      type: 'gauge',
      values: (certificateLives?.() ?? []).map(({ daysLeft, ...labels }) => ({
        value: daysLeft,
        labels,
      })),
    },
    {
      name: 'keelson_process_open_fds',
      help: 'File descriptors that the whole process has open.',
      type: 'gauge',
      values: known(openDescriptors()),
    },
    {
      name: 'keelson_process_max_fds',
      help: 'File descriptors that the process may have open.',
      type: 'gauge',
      values: known(descriptorLimit()),
    },
  ];
}
