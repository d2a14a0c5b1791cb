// Real command lines, as researchers write them. Each runs in a folder of its own, with its `files` and what `before`
// makes. The first of its files can take one more line break, and `isUnseen` says that the observer cannot follow it.
const PYTHON_PACKAGE = {
  'net/layers.py': 'WIDTH = 8\n',
  'net/__init__.py': '',
  'net/__main__.py': 'from . import layers\nopen("width", "w").write(str(layers.WIDTH))\n',
};
const TABLE = { 'data/table.csv': 'x,y\n1,2\n2,4\n3,7\n' };
const python = (text, files = {}) => ({ files: { ...files, 'run.py': text }, command: 'python3 run.py' });

const JAVA = `import java.nio.file.*;
public class Main {
  public static void main(String[] arguments) throws Exception {
    var settings = new java.util.Properties();
    settings.load(new java.io.FileReader("app.properties"));
    Files.writeString(Path.of("out"), Files.readString(Path.of(settings.getProperty("input"))));
  }
}`;
const JAVA_FILES = { 'app.properties': 'input=data/table.csv\n', ...TABLE, 'Main.java': JAVA };

const goProgram = (imports) => `package main
${imports}
import "os"
func main() {
  text, _ := os.ReadFile("settings")
  os.WriteFile("out", text, 0o644)
}`;

const GENOME = {
  files: { 'regions.bed': 'chr1\t0\t2000\n' },
  before: 'cp -r ../genome/. .',
};
const genomics = (command, edit) => ({ ...GENOME, command, edit });
const NEW_BAM = 'samtools view -b -l 1 a.bam > b; mv b a.bam; samtools index a.bam';

/** Makes the folder `genome` from the data of `examples/variants`. */
export const MAKE_GENOME = `cd genome; node make-data.mjs; bwa index ref.fa; samtools faidx ref.fa
  bwa mem ref.fa reads/ant_L1_1.fq | samtools sort -o a.bam; samtools index a.bam
  bcftools mpileup -f ref.fa a.bam | bcftools call -mv -Oz -o a.vcf.gz; bcftools index a.vcf.gz
  mv reads/ant_L1_1.fq a.fq; rm -r reads *.mjs`;

export const CORPUS = {
  'Python with an import': python('from net import layers\nprint(layers.WIDTH)', PYTHON_PACKAGE),
  'Python with cached bytecode': {
    ...python('from net import layers', PYTHON_PACKAGE),
    before: 'python3 -m compileall -q net',
  },
  'python -m': { files: PYTHON_PACKAGE, command: 'python3 -m net' },
  'Python with a config that names its data': {
    files: {
      'conf/base.yaml': 'data: data/table.csv\n',
      ...TABLE,
      'run.py':
        'import sys, yaml\nc = yaml.safe_load(open(f"conf/{sys.argv[1]}.yaml"))\nprint(open(c["data"]).read())',
    },
    command: 'python3 run.py base > out',
  },
  'Python with numpy and sklearn': python(
    `import numpy, joblib, sklearn.linear_model as m
t = numpy.loadtxt("data/table.csv", delimiter=",", skiprows=1)
joblib.dump(m.LinearRegression().fit(t[:, :1], t[:, 1]), "model.pkl")`,
    TABLE,
  ),
  'Python with a pool of processes': python(
    `import glob, multiprocessing as m
def size(name): return len(open(name).read())
if __name__ == "__main__":
  with m.get_context("spawn").Pool(2) as pool: print(pool.map(size, glob.glob("data/*")))`,
    { ...TABLE, 'data/more.csv': '1\n' },
  ),
  'Python that calls other programs': python(
    'import os, subprocess\nsubprocess.run(["sort", "-o", "sorted", "data/table.csv"], env={})\nos.system("sh step.sh")',
    { ...TABLE, 'step.sh': 'cp sorted out\n' },
  ),
  'Python with sqlite': {
    ...python('import sqlite3\nprint(sqlite3.connect("db").execute(open("query.sql").read()).fetchall())', {
      'query.sql': 'select * from t',
    }),
    before: `python3 -c "import sqlite3; sqlite3.connect('db').execute('create table t (x)')"`,
  },
  'Python with a library of its own': {
    ...python('import ctypes\nprint(ctypes.CDLL("./fast.so").answer())'),
    before: 'echo "int answer(void) { return 42; }" | cc -shared -xc - -o fast.so',
  },
  'Python that saves under another name first': python(
    'import os, shutil, tempfile\nd = tempfile.mkdtemp(dir=".")\nshutil.copy("data/table.csv", d)\nshutil.rmtree("done", True)\nos.rename(d, "done")',
    TABLE,
  ),
  'R with source': {
    files: {
      'R/helpers.R': 'fit <- function(t) lm(y ~ x, t)\n',
      ...TABLE,
      'run.R': 'source("R/helpers.R")\nsaveRDS(fit(read.csv("data/table.csv")), "fit.rds")\n',
    },
    command: 'Rscript run.R',
  },
  'R with a profile and a plot': {
    files: { '.Rprofile': 'options(digits = 3)\n', ...TABLE },
    command: `Rscript -e 'pdf("plot.pdf"); plot(read.csv(list.files("data", full.names = TRUE)))'`,
  },
  'Java with a class path': {
    files: JAVA_FILES,
    before: 'javac -d classes Main.java',
    command: 'java -cp classes Main',
  },
  'Java with a jar': {
    files: JAVA_FILES,
    before: 'javac Main.java; jar cfe app.jar Main Main.class; rm Main.class',
    command: 'java -jar app.jar',
  },
  javac: {
    files: { 'src/Helper.java': 'class Helper {}', 'src/Main.java': 'class Main { Helper helper; }' },
    command: 'javac -sourcepath src -d classes src/Main.java',
  },
  'Perl with a module': {
    files: {
      'lib/Counter.pm': 'package Counter; 1;\n',
      ...TABLE,
      'run.pl': 'use lib "lib"; use Counter; for (glob "data/*") { open my $in, "<", $_; print <$in> }',
    },
    command: 'perl run.pl > out',
  },
  'make with a compiler': {
    files: {
      'answer.h': '#define ANSWER 0\n',
      'main.c': '#include "answer.h"\nint main(void) { return ANSWER; }\n',
      'rules.mk': 'main: main.c answer.h\n\tcc -o $@ $<\n',
      Makefile: 'include rules.mk\n',
    },
    command: 'make',
  },
  'make with a wildcard': {
    files: { ...TABLE, Makefile: 'all.csv: $(wildcard data/*.csv)\n\tcat $^ > $@\n' },
    command: 'make -j2',
  },
  Node: {
    files: {
      'lib.js': 'exports.name = "data/table.csv";\n',
      ...TABLE,
      'run.js': 'require("fs").promises.copyFile(require("./lib").name, "out");',
    },
    command: 'node run.js',
  },
  'a shell script with source and a glob': {
    files: {
      'settings.sh': 'FOLDER=data\n',
      ...TABLE,
      'run.sh': '. ./settings.sh\nfor f in "$FOLDER"/*.csv; do wc -l < "$f"; done > out\n',
    },
    command: 'sh run.sh',
  },
  'awk with getline': {
    files: {
      ...TABLE,
      'join.awk': 'BEGIN { while ((getline line < "data/table.csv") > 0) print line > "out" }',
    },
    command: 'awk -f join.awk',
  },
  'find and xargs': { files: TABLE, command: "find . -name '*.csv' | xargs -P2 gzip -c > all.gz" },
  'tar, packing': { files: { ...TABLE, 'data/deep/er': '1\n' }, command: 'tar czf data.tgz data' },
  'tar with a list': { files: { ...TABLE, list: 'data/table.csv\n' }, command: 'tar cf some.tar -T list' },
  'tar, unpacking': {
    files: TABLE,
    before: 'tar cf data.tar data; rm -r data',
    command: 'tar xf data.tar',
    edit: 'head -c 512 /dev/zero >> data.tar',
  },
  rsync: { files: TABLE, command: 'rsync -a data/ copy/' },
  'bwa index': genomics('bwa index -p other ref.fa', 'echo ACGT >> ref.fa'),
  'bwa mem and samtools sort': genomics('bwa mem ref.fa a.fq | samtools sort -o b.bam', 'echo >> ref.fa.ann'),
  'samtools view with an index': genomics('samtools view -c -L regions.bed a.bam chr1 > count'),
  'samtools index': genomics('samtools index -c a.bam', NEW_BAM),
  'samtools with a CRAM': genomics('samtools view -C -T ref.fa -o a.cram a.bam', NEW_BAM),
  'bcftools mpileup and call': genomics(
    'bcftools mpileup -f ref.fa -R regions.bed a.bam | bcftools call -mv -o b.vcf',
  ),
  'bcftools view with an index': genomics('bcftools view -R regions.bed a.vcf.gz > b.vcf'),
  'a static program': { files: TABLE, command: 'busybox sort data/table.csv > out', isUnseen: true },
  'a static Go program': {
    files: { named: '', settings: '1\n', 'main.go': goProgram('') },
    before: 'go build -o tool main.go',
    command: './tool named',
    isUnseen: true,
  },
  'a Go program that is linked dynamically': {
    files: { named: '', settings: '1\n', 'main.go': goProgram('import "C"') },
    before: 'go build -ldflags=-s -o tool main.go',
    command: './tool named',
    isUnseen: true,
  },
};
