// What a user does to a project between updates. Each change is given the user, and gives the steps that it takes:
// an update follows each step, and the step says what it did. There are none if the pipeline has no place for it.

export const CHANGES = {
  changeInput({ pipeline: { inputVersions, comments }, chance, world }) {
    const file = chance.pick([...inputVersions.keys()]);
    const change = () => {
      inputVersions.set(file, inputVersions.get(file) + 1);
      return `${file} is changed`;
    };
    const comment = () => {
      comments.set(file, `#${comments.get(file) ?? '\n'}`);
      return `${file} gets a comment`;
    };
    // A comment lets early cutoff keep the dependants, where commands are observed.
    return world.isObserved
      ? chance.pick([[comment], [comment, comment], [comment, change], [change, comment]])
      : [change];
  },

  editCommand: ({ pipeline, chance }) => [edit(chance.pick(pipeline.present), +1)],

  editAndUndo({ pipeline, chance }) {
    const command = chance.pick(pipeline.present);
    return [edit(command, +1), edit(command, -1)];
  },

  leaveAndReturn({ pipeline, chance }) {
    // Other stages need each jobname, and the command that makes their list.
    const mayLeave = ({ stage, lists }) => stage.commands.length > 1 && lists.length === 0;
    const row = chance.pick(pipeline.present.filter(mayLeave));
    if (!row) return [];
    const move = (isPresent) => () => {
      pipeline.setPresent(row, isPresent);
      return `${row.name} ${isPresent ? 'returns' : 'leaves'}`;
    };
    return chance.of(0.8) ? [move(false), move(true)] : [move(false)];
  },

  deleteOutput({ pipeline, chance, world, referee }) {
    const file = `${chance.pick(pipeline.present).name}.out`;
    const step = () => {
      world.login.nfs.remove(`/project/${file}`);
      referee.deleted.add(file);
      return `${file} is deleted`;
    };
    // Nothing is promised to a user who takes a file away from under a live run.
    return [Object.assign(step, { needsRest: true })];
  },
};

const edit = (command, difference) => () => {
  // The commands of a late list share one line.
  for (const each of command.isLate ? command.stage.rows : [command]) each.version += difference;
  return `${command.name} is edited to version ${command.version}`;
};
