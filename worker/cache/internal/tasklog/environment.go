package tasklog

import (
	"bytes"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// minValue is the length from which a variable's value is kept out of a log. Shorter ones occur in ordinary words.
const minValue = 8

// MaskEnvironment keeps the task's environment out of the log: every value out of the lines in which a built-in repeats
// its options, and the value of a variable that is named like a credential out of all that the task prints.
func (l *Log) MaskEnvironment(env []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, pair := range env {
		name, value, _ := strings.Cut(pair, "=")
		if len(value) < minValue {
			continue
		}
		l.variables = append(l.variables, variable{name, []byte(value)})
		if namesCredential(name) {
			l.masks.Add(value)
		}
	}
	// One value may hold another.
	slices.SortStableFunc(l.variables, func(a, b variable) int { return len(b.value) - len(a.value) })
}

type variable struct {
	name  string
	value []byte
}

func namesCredential(name string) bool {
	name = strings.ToUpper(name)
	if strings.HasSuffix(name, "_FILE") || strings.HasSuffix(name, "_PATH") {
		return false
	}
	return strings.Contains(name, "SECRET") || slices.ContainsFunc(strings.Split(name, "_"), func(word string) bool {
		return word == "PASS" || slices.ContainsFunc([]string{"TOKEN", "KEY", "PASSWORD", "PASSPHRASE", "CREDENTIALS"},
			func(end string) bool { return strings.HasSuffix(word, end) })
	})
}

// withVariableNames spells each value as ${NAME} in a message of ExecTask, DownloadTask and their like.
func (l *Log) withVariableNames(channel protocol.Channel, data []byte) []byte {
	if channel != protocol.ChannelInfo ||
		!bytes.HasPrefix(data, []byte("Running command: ")) && !bytes.HasPrefix(data, []byte("Download ")) {
		return data
	}
	for _, v := range l.variables {
		data = bytes.ReplaceAll(data, v.value, []byte("${"+v.name+"}"))
	}
	return data
}
