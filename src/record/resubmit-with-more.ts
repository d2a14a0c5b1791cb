import { escalate, type Setback } from '../settings/escalation.js';
import type { CommandStatus, Evidence } from './states.js';

/** Makes a command due again with more memory, more time or another node, if its settings have a step left. */
export function resubmitWithMore(
  evidence: Evidence,
  status: CommandStatus,
  setback: Setback,
): CommandStatus | undefined {
  const settings = evidence.settingsOf(status.command.stage);
  if (!evidence.automatic || evidence.halted || settings.scheduler === 'local') return undefined;
  const escalation = escalate(settings, status.escalation, setback);
  return escalation && { ...status, escalation, due: 'new' };
}
