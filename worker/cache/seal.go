package cache

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"maps"
	"runtime"
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// sealOf covers all that partsOf does, and all that decides which files join the key. It
// never leaves this checkout, so it takes the values as they are, which costs far less.
func (c *Cache) sealOf(dispatch *protocol.Execute, options json.RawMessage, env []string) seal {
	task := dispatch.Task
	if options == nil {
		options = task.Options
	}
	text := appendWords(make([]byte, 0, 2048), keyVersion, runtime.GOOS, runtime.GOARCH, c.root, c.dir)
	text = appendWords(text, task.ID, string(task.Body), task.Type, task.Plugin, dispatch.WorkingDir, string(options))
	text = appendDeclarations(appendDeclarations(text, task.Inputs), task.Outputs)
	for _, list := range [...][]string{task.Env, dispatch.Args, dispatch.Implicit, digestsOf(dispatch.Dependencies)} {
		text = appendWords(text, list...)
	}
	if c.policy != nil {
		text = appendWords(text, c.policy.Key())
	}
	if variables := declaredVariables(task, env); len(variables) > 0 {
		for _, name := range slices.Sorted(maps.Keys(variables)) {
			text = appendWords(text, name, variables[name])
		}
	}
	return sha256.Sum256(text)
}

func appendDeclarations(to []byte, declarations []protocol.Declaration) []byte {
	to = binary.AppendUvarint(to, uint64(len(declarations)))
	for _, declaration := range declarations {
		to = appendWords(appendWords(to, string(declaration.Type)), declaration.Patterns...)
	}
	return to
}
