import type { VNode } from 'preact';
import { useCallback, useState } from 'preact/hooks';
import type { Call } from '../api.ts';
import { useAction, usePoll } from '../hooks.ts';
import { Problem } from '../parts.tsx';

const COUNTING_PAUSE_MS = 20;

interface CounterProps {
  call: Call;
  leaderId: number | undefined;
  onChange(): void;
}

/** Adds to the counter, so that there is something to replicate. */
export function Counter({ call, leaderId, onChange }: CounterProps): VNode {
  const [isCounting, setCounting] = useState(false);
  const action = useAction();
  return (
    <footer class="counter">
      <p class="hint">
        Keep the replicated <code>counter</code> going, then stop or isolate the leader.
      </p>
      <button type="button" onClick={() => action.run(() => call('count', {}).then(onChange))}>
        Add one
      </button>
      <button type="button" class="primary" onClick={() => setCounting(!isCounting)}>
        {isCounting ? 'Pause counting' : 'Keep counting'}
      </button>
      {isCounting ? <Counting key={leaderId} call={call} /> : <Problem failure={action.failure} />}
    </footer>
  );
}

/** It begins anew with each leader, and does not wait out a call to one that has been cut off. */
function Counting({ call }: { call: Call }): VNode {
  const count = useCallback((signal: AbortSignal) => call('count', {}, signal), [call]);
  return <Problem failure={usePoll(count, COUNTING_PAUSE_MS).failure} />;
}
