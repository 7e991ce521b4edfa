package remote

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
)

const (
	tokenVariable      = "NADLE_REMOTE_CACHE_TOKEN"
	signingKeyVariable = "NADLE_REMOTE_CACHE_SIGNING_KEY"
)

// Secrets are what no task, worker or message may get.
type Secrets struct{ token, signingKey string }

// Format keeps them out of any message.
func (Secrets) Format(to fmt.State, _ rune) { _, _ = io.WriteString(to, "[secrets]") }

// TakeSecrets reads the token and the signing key, and removes them from this process's
// environment. Call it before anything copies that. Later calls return the same.
var TakeSecrets = sync.OnceValue(func() Secrets {
	take := func(name string) string {
		value := strings.TrimSpace(os.Getenv(name))
		_ = os.Unsetenv(name) // It fails only for a malformed name.
		return value
	}
	secrets := Secrets{take(tokenVariable), take(signingKeyVariable)}
	if secrets != (Secrets{}) {
		blankInitialEnvironment()
	}
	return secrets
})

// blankInitialEnvironment takes the secrets out of /proc/PID/environ, which any task
// could read, and which shows the memory that the process started with. Go works on a
// copy of that. Without /proc it does nothing.
func blankInitialEnvironment() {
	// env_start is field 50 of stat, and field 3 follows the name.
	const startField = 50 - 3
	stat, _ := os.ReadFile("/proc/self/stat")
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= startField {
		return
	}
	address, err := strconv.ParseInt(fields[startField], 10, 64)
	if err != nil {
		return
	}
	memory, err := os.OpenFile("/proc/self/mem", os.O_WRONLY, 0)
	if err != nil {
		return
	}
	defer memory.Close()
	environment, _ := os.ReadFile("/proc/self/environ")
	for pair := range strings.SplitSeq(string(environment), "\x00") {
		if name, _, _ := strings.Cut(pair, "="); name == tokenVariable || name == signingKeyVariable {
			_, _ = memory.WriteAt(make([]byte, len(pair)), address)
		}
		address += int64(len(pair)) + 1
	}
}
