/**
 * Counts to its argument, ten steps a second. On USR1 or TERM it saves its place and exits 0. With the argument
 * `until-restarted` it never ends by itself the first time, and ends at once the second.
 */
export const COUNTER = `#!/usr/bin/perl
my ($goal, $name) = @ARGV;
$goal = -e "$name.started" ? 0 : 'inf' if $goal eq 'until-restarted';
my $count = -e "$name.saved" ? \`cat $name.saved\` : 0;
$SIG{USR1} = $SIG{TERM} = sub { open my $file, '>', "$name.saved"; print $file $count; print "saved $name\\n"; exit 0 };
while ($count < $goal) { select undef, undef, undef, 0.1; $count++; open my $file, '>', "$name.started" }
print "finished $name\\n";
`;
