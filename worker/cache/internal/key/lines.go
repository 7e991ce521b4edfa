package key

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"maps"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/policy"
)

// keyVersion changes whenever the same lines could come to mean other outputs.
const keyVersion = "1"

// The labels of a key's lines that are not files.
const (
	labelVersion      = "version"
	labelTask         = "task"
	labelPlatform     = "platform"
	labelType         = "type"
	labelWorkingDir   = "working-dir"
	labelOutputs      = "outputs"
	labelOptions      = "options"
	labelEnv          = "env"
	labelParam        = "param"
	labelArguments    = "arguments"
	labelVariable     = "variable"
	labelDependencies = "dependencies"
	labelSandbox      = "sandbox"
	labelAuto         = "auto"
	labelLocked       = "packages"
	labelInstalled    = "installed"
	labelNode         = "node"
	labelNodeWanted   = "node-wanted"
)

// form says how the words of a line appear in a key.
type form byte

const (
	plain      form = iota // The one word, as it is.
	hashed                 // A hash of the words, since they may hold a secret.
	hashedJSON             // The same, for one word of JSON.
	merged                 // One digest for a set of them.
	omitted                // Not at all. The words only decide which files the key holds, and where they are.
)

// Request is all that a key depends on, apart from the contents of files.
type Request struct {
	*protocol.Execute
	Root, CacheDir string
	// WorkingPath is the working directory, relative to Root.
	WorkingPath string
	// Options is nil for the task's own. Env is the environment, with or without the task's env.
	Options json.RawMessage
	Env     []string
	// Policy is nil unless the task is confined.
	Policy *policy.Policy
}

// Hash is what the fast check compares. It never leaves this checkout, so it takes the words as they are.
func (r *Request) Hash() DispatchHash { return r.lines(nil) }

// Basis returns what the key is made of, without its files.
func (r *Request) Basis() Basis {
	b := Basis{dependencies: r.keyedDependencies(), lockFiles: r.Packages.LockFiles}
	r.lines(&b.Parts)
	return b
}

// lines is the one list from which the key, the dispatch hash and the reasons for a miss derive. Whatever else should
// invalidate a task takes a line here. It hashes the lines, and appends them to parts unless that is nil.
func (r *Request) lines(parts *[]Part) DispatchHash {
	text := make([]byte, 0, 2048)
	line := func(label, name string, as form, words ...string) {
		text = AppendWords(AppendWords(text, label, name), words...)
		if parts != nil && as != omitted {
			*parts = append(*parts, Part{label, Escape(name), r.value(as, words)})
		}
	}
	task, options := r.Task, r.Options
	if options == nil {
		options = task.Options
	}
	line(labelVersion, "", plain, keyVersion)
	line(labelTask, "", plain, task.ID)
	line(labelPlatform, "", plain, runtime.GOOS+"/"+runtime.GOARCH)
	line(labelType, "", hashed, string(task.Body), task.Type, task.Plugin)
	line(labelWorkingDir, "", plain, r.WorkingPath)
	line(labelOutputs, "", hashed, Flatten(task.Outputs)...)
	line(labelOptions, "", hashedJSON, string(options))
	env, params := splitParams(task)
	line(labelEnv, "", hashed, slices.Concat(r.FileEnv, env, task.Path)...)
	for _, pair := range params {
		name, value, _ := strings.Cut(pair, "=")
		line(labelParam, name, hashed, value)
	}
	line(labelArguments, "", hashed, r.Args...)
	line(labelDependencies, "", merged, depkey.DigestsOf(r.keyedDependencies())...)
	line("place", "", omitted, r.Root, r.CacheDir, r.WorkingDir)
	line("inputs", "", omitted, Flatten(task.Inputs)...)
	line("implicit", "", omitted, r.Implicit...)
	if protocol.Auto(task.Inputs) {
		// The exclusions decide what is observed.
		line(labelAuto, "", hashed, Flatten(task.Inputs)...)
		line("search", "", omitted, valueOf("PATH", task, r.Env), valueOf("HOME", task, r.Env))
	}
	for _, p := range [...]Part{
		{Label: labelLocked, Value: r.Packages.Locked}, {Label: labelInstalled, Value: r.Packages.Installed},
		{Label: labelNode, Value: r.Packages.Node}, {Label: labelNodeWanted, Value: r.Packages.NodeWanted},
	} {
		if p.Value != "" {
			line(p.Label, "", plain, p.Value)
		}
	}
	if r.Policy != nil {
		line(labelSandbox, "", hashed, r.Policy.Key())
	}
	if variables := declaredVariables(task, r.Root, r.Env, r.FileEnv); variables != nil {
		for _, name := range slices.Sorted(maps.Keys(variables)) {
			line(labelVariable, name, hashed, variables[name])
		}
	}
	return sha256.Sum256(text)
}

func (r *Request) value(as form, words []string) string {
	switch as {
	case plain:
		return Escape(words[0])
	case hashedJSON:
		return r.portable(withoutQuotedRoot(words[0], r.Root))
	case merged:
		return depkey.Merge(words)
	default:
		return r.portable(words...)
	}
}

// splitParams separates the variables that hold a task's params from the rest of its env.
func splitParams(task *protocol.Task) (env, params []string) {
	if len(task.Params) == 0 {
		return task.Env, nil
	}
	for _, pair := range task.Env {
		name, _, _ := strings.Cut(pair, "=")
		if _, isParam := task.Params[name]; isParam {
			params = append(params, pair)
		} else {
			env = append(env, pair)
		}
	}
	return env, params
}

// declaredVariables returns the variables that count and are set, as the task sees them. A param has its own line.
func declaredVariables(task *protocol.Task, root string, env, fileEnv []string) map[string]string {
	var patterns []string
	for _, declaration := range task.Inputs {
		if declaration.Type == protocol.DeclareEnv {
			patterns = append(patterns, declaration.Patterns...)
		}
	}
	auto := protocol.Auto(task.Inputs)
	if patterns == nil && !auto {
		return nil
	}
	variables := map[string]string{}
	for _, pair := range slices.Concat(env, fileEnv, task.Env) {
		name, value, ok := strings.Cut(pair, "=")
		if ok && countsVariable(auto && !repeatsNpmrc(root, name, value), patterns, name) {
			variables[name] = value
		}
	}
	if auto {
		withoutHome(variables, patterns, root, valueOf("HOME", task, env))
	}
	for name := range task.Params {
		delete(variables, name)
	}
	return variables
}

// Flatten returns declarations as a list of words.
func Flatten(declarations []protocol.Declaration) []string {
	words := make([]string, 0, 3*len(declarations))
	for _, declaration := range declarations {
		words = append(words, string(declaration.Type), strconv.Itoa(len(declaration.Patterns)))
		words = append(words, declaration.Patterns...)
	}
	return words
}

// rootPlaceholder stands for the root in values. No argument, variable or JSON text holds a NUL.
const rootPlaceholder = "\x00"

// portable returns a hash of a list that is the same wherever the checkout is.
func (r *Request) portable(words ...string) string {
	text := make([]byte, 0, 256)
	for _, word := range words {
		text = AppendWords(text, withoutRoot(word, r.Root))
	}
	return Sum(sha256.Sum256(text)).String()
}

// withoutQuotedRoot replaces the root as JSON spells it, with and without HTML escapes.
func withoutQuotedRoot(text, root string) string {
	for _, escapeHTML := range []bool{true, false} {
		var quoted bytes.Buffer
		encoder := json.NewEncoder(&quoted)
		encoder.SetEscapeHTML(escapeHTML)
		_ = encoder.Encode(root) // Any string can be encoded.
		if spelling := quoted.String()[1 : quoted.Len()-len("\"\n")]; spelling != root {
			text = withoutRoot(text, spelling)
		}
	}
	return text
}

// withoutRoot replaces root where it is a whole path or the start of one.
func withoutRoot(text, root string) string {
	if root == "/" || !strings.Contains(text, root) {
		return text
	}
	var result strings.Builder
	for {
		before, after, found := strings.Cut(text, root)
		result.WriteString(before)
		switch {
		case !found:
			return result.String()
		case after == "" || strings.IndexByte("/\"'\\:;, \n)", after[0]) >= 0:
			result.WriteString(rootPlaceholder)
		default:
			result.WriteString(root)
		}
		text = after
	}
}
