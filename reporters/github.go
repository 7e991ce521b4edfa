package reporters

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/plain"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// command prints a workflow command of GitHub Actions, at every log level. Its head is a name and any properties.
func (r *Reporter) command(head, data string) {
	r.emit([]agentLine{r.commandLine(head, data)})
}

func (r *Reporter) commandLine(head, data string) agentLine {
	line := "::" + head + "::" + strings.NewReplacer("%", "%25", "\r", "%0D", "\n", "%0A").Replace(data) + "\n"
	return agentLine{r.target(protocol.ChannelLog), terminal.Self, []byte(line)}
}

// passMasks hands secrets to GitHub at once, whatever the reporter, so that later steps of the job hide them too.
func (r *Reporter) passMasks(secrets []string) {
	for _, secret := range secrets {
		if r.settings.GitHub {
			r.command("add-mask", secret)
		}
	}
}

// annotationsOf returns an annotation for each place that a task's output names, or else one for its failure.
func (r *Reporter) annotationsOf(f *failedTask) (lines []agentLine) {
	for _, found := range f.findings.Diagnostics {
		at := protocol.Failure{Task: f.outcome.Failure.Task, Message: found.Message}
		at.File, at.Line = filepath.Join(r.root, found.File), found.Line
		lines = append(lines, r.annotationAt(&at, found.Column)...)
	}
	if lines == nil {
		return r.annotation(f.outcome.Failure)
	}
	return lines
}

func (r *Reporter) annotation(failure *protocol.Failure) []agentLine {
	return r.annotationAt(failure, 0)
}

// annotationAt returns a failure as an annotation, with its place if that is in the repository. Off GitHub it is nil.
func (r *Reporter) annotationAt(failure *protocol.Failure, column int) []agentLine {
	if !r.github {
		return nil
	}
	escapes := strings.NewReplacer("%", "%25", ":", "%3A", ",", "%2C")
	head := "error title=Nadle failed"
	if failure.Task != "" {
		head = "error title=Task " + escapes.Replace(oneLine(failure.Task)) + " failed"
	}
	repository, _ := filepath.EvalSymlinks(cmp.Or(os.Getenv("GITHUB_WORKSPACE"), r.root, "."))
	repository, _ = filepath.Abs(repository)
	if file, err := filepath.Rel(repository, failure.File); err == nil && filepath.IsLocal(file) {
		head += ",file=" + escapes.Replace(oneLine(file))
		if failure.Line > 0 {
			head += ",line=" + strconv.Itoa(failure.Line)
		}
		if column > 0 {
			head += ",col=" + strconv.Itoa(column)
		}
	}
	return []agentLine{r.commandLine(head, r.messageOf(failure))}
}

// briefMessage returns a failure's message for a program: plain, and no longer than an excerpt.
func briefMessage(failure *protocol.Failure) string {
	var text []byte
	eachPlainLine(failure.Message, func(line []byte) { text = append(append(text, line...), '\n') })
	if !strings.HasSuffix(failure.Message, "\n") {
		text = bytes.TrimSuffix(text, []byte("\n"))
	}
	return string(plain.Shorten(text, excerptBytes))
}

// escapeUntrusted escapes the commands of a project that is not trusted. It does so for an agent too, since dropping
// escape codes could make a command of what was none.
func (r *Reporter) escapeUntrusted(text []byte) []byte {
	if r.settings.GitHub && (r.settings.Untrusted || r.agent) {
		return escapeCommands(text)
	}
	return text
}

// escapeCommands puts a space into whatever GitHub's runner would take for a command: "::" at the start of a line, and
// "##[" anywhere. It leaves add-mask alone, or the secret would be shown. The text may start and end within a line.
func escapeCommands(text []byte) []byte {
	var out []byte
	copied := 0
	for at := 0; ; {
		i := bytes.IndexAny(text[at:], ":#")
		if i < 0 {
			break
		}
		at += i + 1
		if continuesCommand(text[:at-1], text[at-1], text[at:]) {
			out, copied = append(append(out, text[copied:at]...), ' '), at
		}
	}
	if out == nil {
		return text
	}
	return append(out, text[copied:]...)
}

// continuesCommand reports whether a colon or a hash, between two texts, needs a space after it.
func continuesCommand(before []byte, mark byte, after []byte) bool {
	next := bytes.TrimLeftFunc(after, ignored)
	if mark == '#' {
		return len(next) == 0 || next[0] == '[' && bytes.HasSuffix(bytes.TrimRightFunc(before, ignored), []byte("#"))
	}
	return (len(next) == 0 || next[0] == ':') && startsLine(before) && !bytes.HasPrefix(after, []byte(":add-mask::"))
}

// ignored reports whether the runner may skip a character when it compares text, as .NET does with these.
func ignored(r rune) bool {
	if r < utf8.RuneSelf {
		return r == 0x7f || r < ' ' && r != '\n' && r != '\r' && r != '\t'
	}
	return r == utf8.RuneError || invisible(r) ||
		unicode.In(r, unicode.Cc, unicode.Me, unicode.Other_Default_Ignorable_Code_Point)
}

// startsLine reports whether only white space lies between the end of before and the start of its line.
func startsLine(before []byte) bool {
	before = bytes.TrimRightFunc(before, func(r rune) bool {
		return r != '\n' && r != '\r' && (unicode.IsSpace(r) || ignored(r))
	})
	return len(before) == 0 || before[len(before)-1] == '\n' || before[len(before)-1] == '\r'
}
