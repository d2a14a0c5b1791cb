interface Meaning {
  words: string;
  /** Waiting will not help. */
  stuck?: boolean;
}

const MEANINGS: [RegExp, Meaning][] = [
  [/^DependencyNeverSatisfied/, { words: 'a job that it needs has failed', stuck: true }],
  [/^Dependency/, { words: 'waiting for earlier jobs' }],
  [/^(None)?$/, { words: 'just queued' }],
  [/^Priority/, { words: 'other jobs are ahead in the queue' }],
  [
    /^Partition(NodeLimit|Config)|^BadConstraints|Can Never Run/,
    { words: 'no node can give what it asks', stuck: true },
  ],
  [/^Resources|Insufficient amount/, { words: 'waiting for free nodes' }],
  [/^BeginTime/, { words: 'set to start later' }],
  [/^JobArrayTaskLimit/, { words: 'held back by max_concurrent' }],
  [/^JobHeldAdmin/, { words: 'held by an administrator', stuck: true }],
  [/held|(?<![a-z])hold|SPECIAL_EXIT/i, { words: 'held until someone releases it', stuck: true }],
  [/^ErrorState/, { words: 'in an error state; see qstat -j', stuck: true }],
  [/^PartitionTimeLimit/, { words: "its walltime is over the partition's limit", stuck: true }],
  [/^Invalid(Account|QOS)|NotAllowed/, { words: 'its account or QOS is not valid here', stuck: true }],
  [/Per(Job|Node)|^QOSMin/, { words: 'it breaks a limit on one job of your account or QOS', stuck: true }],
  [/Grp(?!.*RunMin).*(Minutes|Wall)/, { words: 'the budget of your account or QOS is spent', stuck: true }],
  [/^QOSUsageThreshold/, { words: 'your fair share is below what its QOS requires' }],
  [/^(QOS|Assoc|Max)/, { words: 'at a limit of your account or QOS until other jobs end' }],
  [/^Partition(Down|Inactive)/, { words: 'its partition is not running jobs' }],
  [/^ReqNodeNotAvail|^Nodes required|^NodeDown/, { words: 'the nodes that it needs are down or reserved' }],
  [/^Reservation/, { words: 'waiting for its reservation' }],
];

export function explainWait(reason: string): Meaning {
  return MEANINGS.find(([pattern]) => pattern.test(reason))?.[1] ?? { words: 'waiting' };
}
