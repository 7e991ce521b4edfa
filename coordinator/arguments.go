package coordinator

import (
	"context"
	"encoding/json"
	"regexp"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/internal/interpreter"
	"github.com/nadle-go/nadle/protocol"
)

// warnUnusedArgs says so when none of the tasks that get the arguments after -- can read them.
func (s *Session) warnUnusedArgs(ctx context.Context, plan *graph.Plan) {
	if len(s.request.Args) == 0 {
		return
	}
	reason := "none of the requested tasks runs"
	for _, node := range plan.Nodes {
		if !node.Requested {
			continue
		}
		why := s.ignoresArgs(node.Task)
		if why == "" {
			return
		}
		reason = node.Task.Label + " " + why
	}
	s.say(ctx, protocol.ChannelWarn, "The arguments [%s] reach no task: %s.", strings.Join(s.request.Args, " "), reason)
}

// ignoresArgs says why a task cannot read arguments. It returns "" for one that may.
func (s *Session) ignoresArgs(task *protocol.Task) string {
	switch {
	case task.Body == protocol.BodyNone:
		return "runs nothing itself, and its dependencies get none"
	// Nadle's configs pass arguments to a file built-in in silence.
	case handlesFiles(task) && project.IsYAML(s.project.Workspace(task.Workspace).ConfigFile):
		return "is a " + task.Type + ", which takes none"
	case task.Type != "ShellTask" || task.Plugin != "":
		return ""
	}
	var options struct{ Line string }
	_ = json.Unmarshal(task.Options, &options) // The worker refuses options of another form.
	text := strings.TrimSpace(options.Line)
	_, isShell := interpreter.Of(text, task.Shell)
	// A file that the script sources sees its parameters too.
	const reads = `(?m)\$\{?[@*#1-9]|\b(getopts|source|argv)\b|^\s*\. |\bfor \w+\s*(;|do\b|$)`
	if isShell && strings.Contains(text, "\n") && !regexp.MustCompile(reads).MatchString(text) {
		return `has several lines, and none of them uses "$@"`
	}
	// The arguments are added to the end of a single line, where a comment would hold them.
	const commented = `^(\\.|'[^']*'|"(\\.|[^"\\])*"|[^'"\\\n])*\s#.*$`
	if isShell && regexp.MustCompile(commented).MatchString(text) && !regexp.MustCompile(reads).MatchString(text) {
		return "has a comment at the end of its line"
	}
	return ""
}
