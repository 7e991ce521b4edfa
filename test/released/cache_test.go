package released

import (
	"crypto/sha256"
	"encoding/binary"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTasksAreUpToDate(t *testing.T) {
	t.Parallel()
	p := checkout(t)
	expectAll(t, p, "UP-TO-DATE")
	// The first run has rewritten each index, and the second reads those.
	expectAll(t, p, "UP-TO-DATE")
}

func TestAnOldEntryServesOnlyOneNewKey(t *testing.T) {
	t.Parallel()
	p := checkout(t)
	expectAll(t, p, "UP-TO-DATE")
	p.Write(".nvmrc", "99\n")
	expectAll(t, p, "DONE")
	p.Shell("rm .nvmrc").Expect(t, 0)
	expectAll(t, p, "FROM-CACHE")
}

func TestOutputsAreRestored(t *testing.T) {
	t.Parallel()
	p := checkout(t)
	want := outputs(t, p)
	p.Shell("rm -r "+outputDirs).Expect(t, 0)
	result := p.Run("function", "--reporter=agent", "--why").Expect(t, 0)
	for _, task := range []string{"command", "function", "packages:app:build", "packages:lib:build"} {
		expectStatus(t, result, "FROM-CACHE", task)
	}
	check.Equal(t, outputs(t, p), want)
}

func TestAMissIsExplainedByTheOldEntry(t *testing.T) {
	t.Parallel()
	p := checkout(t)
	p.Write("packages/lib/index.txt", "edited\n")
	result := p.Run("packages:app:build", "--reporter=agent", "--why").Expect(t, 0)
	var reasons []string
	for _, line := range p.Normalize(result.Stdout) {
		if reason, ok := strings.CutPrefix(line, "  - "); ok {
			reasons = append(reasons, reason)
		}
	}
	want := "File <project>/packages/lib/index.txt was changed\nThe outputs of dependency packages:lib:build changed"
	check.Equal(t, strings.Join(reasons, "\n"), want)
}

// The older entry of `command` lacks out/command/two.txt. Only the index says that the task wrote that file, and so
// that a restore may remove it.
func TestTheIndexSaysWhatARestoreRemoves(t *testing.T) {
	t.Parallel()
	p := checkout(t)
	moveIndex(p)
	p.Write("out/command/notes.txt", "mine\n")
	p.Shell("rm src/two.txt").Expect(t, 0)
	expectStatus(t, p.Run("command", "--reporter=agent", "--why").Expect(t, 0), "FROM-CACHE", "command")
	check.Equal(t, p.Shell("ls out/command").Stdout, "empty\nlatest\nlink.txt\nnotes.txt\none.txt\ntool\n")

	p = checkout(t)
	p.Shell("rm -r src/two.txt "+cacheDir+"/nadle-state/index").Expect(t, 0)
	expectStatus(t, p.Run("command", "--reporter=agent", "--why").Expect(t, 0), "DONE", "command")
}

// moveIndex makes the index of `command` read as if the release had written it in this folder. After its header, an
// index of version 1 has a digest of the root, the working directory and the declared outputs. It ends in a checksum.
func moveIndex(p *harness.Project) {
	const name, header = cacheDir + "/nadle-state/index/root_command", "=nadle-index 1\n"
	var scope []byte
	for _, words := range [][]string{{p.Dir, p.Dir}, {"dir", "1", "out/command"}} {
		scope = binary.AppendUvarint(scope, uint64(len(words)))
		for _, word := range words {
			scope = append(binary.AppendUvarint(scope, uint64(len(word))), word...)
		}
	}
	index, digest := []byte(p.Read(name)), sha256.Sum256(scope)
	copy(index[len(header):], digest[:])
	end := len(index) - 8
	binary.LittleEndian.PutUint64(index[end:], xxhash.Sum64(index[1:end]))
	p.Write(name, string(index))
}

func TestLogsOpen(t *testing.T) {
	t.Parallel()
	p := checkout(t)
	expectLogs(t, p)
	// A failed run has no entry, so its log is kept elsewhere.
	check.Equal(t, p.Run("--logs", "resume", "--reporter=agent").Expect(t, 0).Stdout, "loaded {}\n")
}

func TestACheckpointIsResumed(t *testing.T) {
	t.Parallel()
	first, _, _ := strings.Cut(checkout(t).Run("resume", "--reporter=agent").Expect(t, 0).Stdout, "\n")
	check.Equal(t, first, `loaded {"done":["a","b"],"next":3}`)
}
