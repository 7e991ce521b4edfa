package snapshot

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/script/record"
)

type digest [sha256.Size]byte

// identity hashes what evaluates the configs and where: this binary, Node, the user and the project's root.
func identity(root string) (digest, error) {
	self, err := os.Executable()
	if err != nil {
		return digest{}, err
	}
	if runtime.GOOS == "linux" {
		// This names the running binary even after an upgrade has replaced its file.
		self = "/proc/self/exe"
	}
	node, err := exec.LookPath("node")
	if err != nil {
		return digest{}, err
	}
	text := fmt.Appendf(nil, "%q %q %d %d", root, node, os.Geteuid(), os.Getegid())
	for _, program := range []string{self, node} {
		var st unix.Stat_t
		if err := unix.Stat(program, &st); err != nil {
			return digest{}, err
		}
		text = binary.LittleEndian.AppendUint64(text, uint64(stamp.Of(&st)))
	}
	return sha256.Sum256(text), nil
}

// layoutHash hashes the workspaces and their config files.
func layoutHash(workspaces []protocol.WorkspaceConfig) digest {
	hash := sha256.New()
	var text []byte
	for _, w := range workspaces {
		text = statefile.AppendText(text[:0], w.ID, w.Path, w.File)
		hash.Write(text)
	}
	return digest(hash.Sum(nil))
}

// Terminals tells of this process's own streams, which a config sees as isTTY.
func Terminals() protocol.StreamTerminals {
	return protocol.StreamTerminals{Stdout: term.IsTerminal(unix.Stdout), Stderr: term.IsTerminal(unix.Stderr)}
}

// environmentHash hashes the variables that the configs read, and the terminals and current directory if they mattered.
// The salt is stored nowhere, so the file alone does not let anybody test a guess at a value.
func environmentHash(salt digest, r *record.Record) digest {
	// Node reads these itself, to load code and to format dates and text.
	implied := []string{
		"NODE_OPTIONS", "NODE_PATH", "NODE_PRESERVE_SYMLINKS", "NODE_ICU_DATA", "NODE_DEBUG", "NODE_PENDING_DEPRECATION",
		"TZ", "LANG", "LC_ALL", "LC_MESSAGES",
	}
	text := slices.Clone(salt[:])
	for _, name := range slices.Concat(implied, r.Variables) {
		value, set := os.LookupEnv(name)
		text = fmt.Appendf(text, "%q %t %q\n", name, set, value)
	}
	if r.Terminals {
		text = fmt.Appendf(text, "%v\n", Terminals())
	}
	if r.AllVariables {
		text = fmt.Appendf(text, "%q\n", os.Environ())
	}
	if r.WorkingDir {
		dir, err := unix.Getwd()
		text = fmt.Appendf(text, "%q %v\n", dir, err)
	}
	return sha256.Sum256(text)
}
