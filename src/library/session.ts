import { type Controls, Session } from '../control/session.js';
import { formatSummary } from '../output/status.js';

export function inSession<T>(controls: Controls, body: (session: Session) => Promise<T>): Promise<T> {
  return Session.run({ ...controls, summarize: formatSummary }, body);
}
