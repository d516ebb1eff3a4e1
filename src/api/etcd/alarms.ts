import { ALARM_NAMES, type RaisedAlarm, type Status } from '../../protocol/store-status.ts';

/** As etcd sees them: a replica that was found to differ has the alarm CORRUPT too. */
export function alarmsIn({ alarms, raisedAlarms }: Status): RaisedAlarm[] {
  const found = alarms
    .flatMap(({ nodes }) => nodes)
    .map((id): RaisedAlarm => ({ kind: 'corrupt', member: String(id) }))
    .filter((alarm) => !raisedAlarms.some((raised) => isSameAlarm(raised, alarm)));
  return [...raisedAlarms, ...found];
}

export function isSameAlarm(a: RaisedAlarm, b: RaisedAlarm): boolean {
  return a.kind === b.kind && a.member === b.member;
}

/** In protobuf's text format, which leaves out a field that is 0. */
export function alarmText({ kind, member }: RaisedAlarm): string {
  return `${member === '0' ? '' : `memberID:${member} `}alarm:${ALARM_NAMES[kind]} `;
}
