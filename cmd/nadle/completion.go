package main

import (
	"cmp"
	"embed"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/alecthomas/kong"

	"github.com/nadle-go/nadle/internal/taskparam"
	"github.com/nadle-go/nadle/protocol"
)

// completionCallback has Nadle's name, so that the scripts people have installed keep working.
const completionCallback = "--get-yargs-completions"

//go:embed completion
var completionScripts embed.FS

// currentShell prefers NADLE_SHELL, which our scripts set, since SHELL is only the login shell.
func currentShell() string {
	hint := cmp.Or(os.Getenv("NADLE_SHELL"), os.Getenv("ZSH_NAME")+" "+os.Getenv("SHELL"))
	switch {
	case strings.Contains(hint, "zsh"):
		return "zsh"
	case strings.HasSuffix(hint, "fish"):
		return "fish"
	}
	return "bash"
}

func printCompletionScript(args []string) error {
	shell := cmp.Or(strings.Join(args, " "), currentShell())
	script, err := completionScripts.ReadFile("completion/nadle." + shell)
	if err != nil {
		return printError(failf("Unknown shell %q. Available shells: bash, zsh, fish.", shell))
	}
	return printResult(string(script))
}

// candidate is one way to finish a word.
type candidate struct{ word, description string }

// complete prints the candidates for the last of words, which start with the
// program's name. The shell filters them, and offers files if there are none.
func complete(line *commandLine, words []string) error {
	before, current := []string(nil), ""
	if n := len(words); n > 1 {
		before, current = words[1:n-1], words[n-1]
	}
	shell := currentShell()
	var b strings.Builder
	for _, c := range candidatesFor(line, before, current) {
		b.WriteString(c.format(shell))
	}
	return printResult(b.String())
}

func candidatesFor(line *commandLine, before []string, current string) (candidates []candidate) {
	if slices.Contains(before, "--") {
		return nil
	}
	if slices.Equal(before, []string{"completion"}) {
		return []candidate{{word: "bash"}, {word: "fish"}, {word: "zsh"}}
	}
	if strings.HasPrefix(current, "-") {
		if name, _, attached := strings.Cut(current, "="); attached {
			return values(line.named(name), name+"=")
		}
		for _, flag := range line.parser.Model.Flags {
			summary, _, _ := strings.Cut(about(flag), ". ")
			candidates = append(candidates, candidate{"--" + flag.Name, strings.TrimSuffix(summary, ".")})
		}
		return append(candidates, candidate{"--no-footer", "Show no live progress"})
	}
	if len(before) > 0 {
		if flag := line.named(before[len(before)-1]); flag != nil && !flag.IsBool() && flag.PlaceHolder != "TASK" {
			return values(flag, "")
		}
	}
	return completeTasks(line, before, current)
}

// named returns the flag that a word is, or nil.
func (c *commandLine) named(word string) *kong.Flag {
	if spelling, ok := strings.CutPrefix(word, "--"); ok {
		flag, _ := c.long(spelling)
		return flag
	}
	if len(word) == 2 && word[0] == '-' {
		return c.short(rune(word[1]))
	}
	return nil
}

func values(flag *kong.Flag, prefix string) (candidates []candidate) {
	if flag == nil {
		return nil
	}
	list := cmp.Or(flag.Enum, flag.Tag.Get("complete"))
	for value := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' }) {
		candidates = append(candidates, candidate{word: prefix + value})
	}
	return candidates
}

// completeTasks loads the project and prints nothing. The words typed so far may be wrong, so it uses only --config,
// --cache-dir and --sandbox. Without --sandbox, pressing Tab would run an untrusted config unconfined.
func completeTasks(typed *commandLine, before []string, current string) (candidates []candidate) {
	_ = typed.parse(before)
	line := newCommandLine()
	line.Config, line.CacheDir, line.Sandbox = typed.Config, typed.CacheDir, typed.Sandbox
	line.given["cache-dir"] = typed.CacheDir != ""

	inv := newInvocation(line, true)
	defer inv.reporter.Close()
	_ = inv.withSession(func(protocol.Event) {}, "complete", func() error {
		candidates = paramCandidates(inv.session.ParamsOf(typed.tasks))
		if name, _, assigns := strings.Cut(current, "="); assigns {
			candidates = slices.DeleteFunc(candidates, func(c candidate) bool {
				return !strings.HasPrefix(c.word, name+"=") || c.word == name+"="
			})
			return nil
		}
		for _, task := range inv.session.SortedTasks() {
			candidates = append(candidates, candidate{task.Label, task.Description})
		}
		return nil
	})
	return candidates
}

// paramCandidates returns NAME=value for each choice, and NAME= for a param that has none.
func paramCandidates(params map[string]protocol.Param) (candidates []candidate) {
	for _, name := range taskparam.Names(params) {
		choices := params[name].Choices
		if len(choices) == 0 {
			choices = []string{""}
		}
		for _, choice := range choices {
			candidates = append(candidates, candidate{name + "=" + choice, params[name].Description})
		}
	}
	return candidates
}

// format returns the candidate's line, or nothing if its word holds a control character.
func (c candidate) format(shell string) string {
	if strings.ContainsFunc(c.word, unicode.IsControl) {
		return ""
	}
	description := strings.Join(strings.FieldsFunc(c.description, unicode.IsControl), " ")
	word, separator := c.word, "\t"
	if shell == "zsh" {
		// _describe would take a colon for the start of the description.
		word, separator = strings.NewReplacer(`\`, `\\`, ":", `\:`).Replace(word), ":"
	}
	if shell == "bash" || description == "" {
		return word + "\n"
	}
	return word + separator + description + "\n"
}
