export const TREE_VARIABLE = 'TREE';
export const endTrees = async (trees) => trees.forEach(({ execution }) => execution?.terminate());
export const [endLeftovers, findMembers, listProcesses, membersOf, signalAll] = Array(5).fill(() => []);
