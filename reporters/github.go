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
	line := "::" + head + "::" + strings.NewReplacer("%", "%25", "\r", "%0D", "\n", "%0A").Replace(data) + "\n"
	r.terminal.Write(r.target(protocol.ChannelLog), terminal.Self, "", []byte(line))
}

// passMasks hands secrets to GitHub at once, whatever the reporter, so that later steps of the job hide them too.
func (r *Reporter) passMasks(secrets []string) {
	for _, secret := range secrets {
		if r.settings.GitHub {
			r.command("add-mask", secret)
		}
	}
}

// annotate prints a failure as an annotation, with its file and line if they are in the repository.
func (r *Reporter) annotate(failure *protocol.Failure) {
	if !r.github {
		return
	}
	escapes := strings.NewReplacer("%", "%25", ":", "%3A", ",", "%2C")
	head := "error title=Nadle failed"
	if failure.Task != "" {
		head = "error title=Task " + escapes.Replace(oneLine(failure.Task)) + " failed"
	}
	repository, _ := filepath.EvalSymlinks(cmp.Or(os.Getenv("GITHUB_WORKSPACE"), "."))
	repository, _ = filepath.Abs(repository)
	if file, err := filepath.Rel(repository, failure.File); err == nil && filepath.IsLocal(file) {
		head += ",file=" + escapes.Replace(oneLine(file))
		if failure.Line > 0 {
			head += ",line=" + strconv.Itoa(failure.Line)
		}
	}
	r.command(head, briefMessage(failure))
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

// escapeUntrusted escapes the commands of a project that is not trusted.
func (r *Reporter) escapeUntrusted(text []byte) []byte {
	if r.settings.GitHub && r.settings.Untrusted {
		return escapeCommands(text)
	}
	return text
}

// escapeCommands puts a space into whatever GitHub's runner would take for a command: "::" at the start of a line, and
// "##[" anywhere. It leaves add-mask alone, or the secret would be shown. The text may start and end within a line.
func escapeCommands(text []byte) []byte {
	if bytes.HasSuffix(text, []byte("#")) || bytes.HasSuffix(text, []byte(":")) && startsLine(text[:len(text)-1]) {
		text = append(text[:len(text):len(text)], ' ')
	}
	if bytes.Contains(text, []byte("##[")) {
		text = bytes.ReplaceAll(text, []byte("##["), []byte("## ["))
	}
	var out []byte
	copied := 0
	for at := 0; ; {
		i := bytes.Index(text[at:], []byte("::"))
		if i < 0 {
			break
		}
		at += i + 1
		if startsLine(text[:at-1]) && !bytes.HasPrefix(text[at:], []byte(":add-mask::")) {
			out, copied = append(append(out, text[copied:at]...), ' '), at
		}
	}
	if out == nil {
		return text
	}
	return append(out, text[copied:]...)
}

// startsLine reports whether only white space lies between the end of before and the start of its line.
func startsLine(before []byte) bool {
	before = bytes.TrimRightFunc(before, func(r rune) bool {
		return r != '\n' && r != '\r' && (unicode.IsSpace(r) || r == utf8.RuneError || invisible(r))
	})
	return len(before) == 0 || before[len(before)-1] == '\n' || before[len(before)-1] == '\r'
}
