/** Counts to its argument, ten steps a second. On USR1 or TERM it saves its place and exits 0. */
export const COUNTER = `#!/usr/bin/perl
my ($goal, $name) = @ARGV;
my $count = -e "$name.saved" ? \`cat $name.saved\` : 0;
$SIG{USR1} = $SIG{TERM} = sub { open my $file, '>', "$name.saved"; print $file $count; print "saved $name\\n"; exit 0 };
while ($count < $goal) { select undef, undef, undef, 0.1; $count++; open my $file, '>', "$name.started" }
print "finished $name\\n";
`;
