package observe_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

var (
	modelSteps = flag.Int("model.steps", 60, "the steps of the model test")
	modelSeed  = flag.Uint64("model.seed", 1, "its seed")
)

// explorer reads, lists, probes and follows paths. What it has found so far decides where it looks next, and which
// files it writes. It starts no program but mkdir, so that a step is cheap.
const explorer = `
out=$1/$2; turns=$3; shift 3
read state <seeds/${out##*/} || state=0
found=
note() { found="$found $1"; text=$1
  while [ "$text" ]; do rest=${text#?}; state=$(( (state * 31 + ${#text}) % 65521 ))
    case $text in [02468ace]*) state=$((state + 7));; esac; text=$rest; done; }
while [ $((turns -= 1)) -ge 0 ]; do
  state=$(( (state * 75 + 74) % 65537 ))
  eval "path=\${$((state % $# + 1))}"
  case $path in @*) path=${out%/*}/${path#@};; esac
  case $((state / 64 % 5)) in
    0|1) { read line <$path; } 2>/dev/null && note "$line" || note none;;
    2) for name in $path/*; do note "${name##*/}"; done;;
    3) if [ -d $path ]; then note folder; elif [ -x $path ]; then note program; elif [ -e $path ]; then note file; fi;;
    4) if [ -L $path ]; then note link; else note "$FLAVOR"; fi;;
  esac
done
mkdir -p $out
echo "$found" >$out/all
echo $((state % 3)) >$out/short
[ $((state % 2)) = 0 ] || echo "$found" >$out/odd
`

var modelPaths = strings.Fields(`src src/a src/b src/c src/sub src/sub/a src/sub/b src/link src/link/a
	src/link/../b lib lib/a lib/b node_modules/kit node_modules/kit/a ../outside ../outside/a`)

// model makes random edits. After each it compares the outputs with those of the same scripts, run without nadle.
type model struct {
	checkout
	random *rand.Rand
	// undo holds the last edits' paths with their earlier contents, so that earlier states come back.
	undo []func()
}

func (m *model) pick(choices ...string) string { return choices[m.random.IntN(len(choices))] }

// edit returns what it did. An edit that the tree does not allow, such as a file below a file, does nothing.
func (m *model) edit() string {
	name := m.pick(modelPaths...)
	path, action := m.Path(name), m.pick("write", "write", "write", "remove", "folder", "link", "chmod", "undo", "undo",
		"seed", "variable", "clean", "damage", "nothing")
	write := func(path, text string) {
		if old, err := os.ReadFile(path); err == nil {
			m.undo = append(m.undo, func() { _ = os.WriteFile(path, old, 0o644) })
		}
		_ = os.MkdirAll(filepath.Dir(path), 0o755)
		_ = os.WriteFile(path, []byte(text+"\n"), 0o644)
	}
	switch action {
	case "write":
		write(path, m.pick("a", "b", "cc"))
	case "remove":
		_ = os.RemoveAll(path)
	case "folder":
		_ = os.Remove(path)
		_ = os.MkdirAll(path, 0o755)
	case "link":
		_ = os.Remove(path)
		_ = os.Symlink(m.pick("a", "sub", m.Path("lib"), m.Path("src/sub"), m.Path("../outside"), "nowhere"), path)
	case "chmod":
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			_ = os.Chmod(path, info.Mode()^0o111)
		}
	case "undo":
		if last := len(m.undo) - 1; last >= 0 {
			m.undo[last]()
			m.undo = m.undo[:last]
		}
	case "seed":
		write(m.Path("seeds/"+m.pick("one", "two", "three")), m.pick("1", "22", "333", "4444"))
	case "variable":
		m.Setenv("FLAVOR", m.pick("a", "bb"))
	case "clean":
		name = m.pick("dist", "dist/one", "dist/two/all", "dist/three/short")
		_ = os.RemoveAll(m.Path(name))
	case "damage":
		name = m.pick("dist/one/short", "dist/two/all")
		_ = os.WriteFile(m.Path(name), []byte("damaged\n"), 0o644)
	}
	return action + " " + name
}

func (m *model) outputs(dir string) string {
	var text strings.Builder
	for _, file := range check.Must(filepath.Glob(m.Path(dir + "/*/*"))) {
		fmt.Fprintf(&text, "%s: %s", strings.TrimPrefix(file, m.Path(dir)), check.ReadFile(m.t, file))
	}
	return text.String()
}

func TestModel(t *testing.T) {
	t.Parallel()
	paths := strings.Join(modelPaths, " ")
	arguments := [][2]string{
		{"one", "6 " + paths}, {"two", "12 " + paths}, {"three", "6 @one/short @one/odd @two @two/short " + paths},
	}
	tasks, fresh := "-- nadle.config.yaml --\ntasks:\n", "rm -rf ../fresh"
	for _, task := range arguments {
		dependsOn := map[string]string{"three": "one, two"}[task[0]]
		tasks += fmt.Sprintf("  %s: { run: sh explore dist %[1]s %s, inputs: auto, outputs: auto, dependsOn: [%s] }\n",
			task[0], task[1], dependsOn)
		fresh += fmt.Sprintf("; sh explore ../fresh %s %s", task[0], task[1])
	}
	m := &model{checkout: newCheckout(t, tasks, "-- explore --"+explorer), random: rand.New(rand.NewPCG(*modelSeed, 0))}
	m.sh("mkdir seeds; for task in one two three; do echo 5 >seeds/$task; done")
	var history []string
	outcomes := map[string]int{}
	for step := range *modelSteps {
		edit := m.edit()
		result := m.Run("three", "--reporter", "agent", "--why").Expect(t, 0)
		history = append(history[max(0, len(history)-5):], edit+"\n"+result.Stdout+result.Stderr)
		m.sh(fresh)
		if want, got := m.outputs("../fresh"), m.outputs("dist"); got != want {
			t.Fatalf("step %d differs from a fresh run:\n%s\nafter:\n%s", step, check.Diff(want, got),
				strings.Join(history, "\n"))
		}
		for _, outcome := range []string{ran, upToDate, restored, "was not saved to"} {
			outcomes[outcome] += strings.Count(result.Stdout+result.Stderr, outcome+" ")
		}
	}
	t.Log(outcomes)
	if outcomes[upToDate] < outcomes[ran] || outcomes[restored] == 0 {
		t.Errorf("there were too few hits: %v", outcomes)
	}
}
