package cause

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/reporters/internal/plain"
)

const (
	maxDiagnostics = 5
	messageBytes   = 200
	// maxWalked bounds the search for a file of which a tool gave only the name.
	maxWalked = 20_000
)

// Diagnostic is an error at a place in the project.
type Diagnostic struct {
	// File is relative to the project's root. Column is 0 if the tool gave none.
	File    string `json:"file"`
	Line    int    `json:"line"`
	Column  int    `json:"column,omitempty"`
	Message string `json:"message"`
}

// NewDiagnostic returns a Diagnostic whose message is one short line.
func NewDiagnostic(file string, line, column int, message string) Diagnostic {
	message = strings.Join(strings.Fields(message), " ")
	return Diagnostic{file, line, column, string(plain.Shorten([]byte(message), messageBytes))}
}

func (o *output) diagnostics(causes []int, r *resolver) (all []Diagnostic) {
	for _, i := range causes {
		// A lesser line is trusted only if there is nothing better.
		if len(all) == maxDiagnostics || o.ranks[i] < complaint || len(all) > 0 && o.ranks[i] < verdict {
			break
		}
		// A line such as "✖ failing tests:" only heads a list.
		if o.ranks[i] >= verdict && strings.HasSuffix(o.lines[i], ":") && !o.hasPlace(i) {
			continue
		}
		found, ok := o.diagnose(i, r)
		if ok && !slices.ContainsFunc(all, func(d Diagnostic) bool {
			return d.File == found.File && d.Line == found.Line && (d.Column == found.Column || d.Column*found.Column == 0)
		}) {
			all = append(all, found)
		}
	}
	return all
}

// diagnose looks for a cause's place in its own line, in its heading, and then in the lines around it.
func (o *output) diagnose(i int, r *resolver) (Diagnostic, bool) {
	text := o.line(i).Text
	if heading := o.heading(i); heading >= 0 {
		line, column, message := tablePlace(text)
		file := r.resolve(o.lines[heading], true, nil)
		return NewDiagnostic(file, line, column, message), file != ""
	}
	below, above := o.below(i, 2*linesAfter), o.above(i, 2*linesBefore)
	// A caret points into the paragraph above it, and what follows is about another place.
	if strings.HasPrefix(strings.TrimSpace(text), "^") {
		below, above = nil, nil
		for j := i - 1; j >= max(i-2*linesBefore, 0) && o.lines[j] != ""; j-- {
			above = append(above, j)
		}
	}
	// The next test's verdict ends what belongs to this one.
	for _, lines := range []*[]int{&below, &above} {
		if end := slices.IndexFunc(*lines, func(j int) bool { return o.ranks[j] >= verdict && !o.hasPlace(j) }); end >= 0 {
			*lines = (*lines)[:end]
		}
	}
	around := slices.Concat([]int{i}, below, above)
	if o.ranks[i] < logged {
		// Only a line that just names a place, such as "at t/a.t line 72.", is taken to belong to a complaint.
		near := slices.DeleteFunc(slices.Clone(below[:min(len(below), linesBefore)]), func(j int) bool {
			found, ok := findPlace(o.line(j).Text)
			return !ok || len(found.rest) > len(".")
		})
		around = append([]int{i}, near...)
	}
	var diagnostic Diagnostic
	for _, j := range around {
		found, ok := findPlace(o.line(j).Text)
		// Python lists the innermost frame last.
		isPythonFrame := j > i && strings.HasPrefix(strings.TrimSpace(o.lines[j]), `File "`)
		if diagnostic.File != "" && (j < i || o.ranks[j] >= logged) {
			break
		}
		if !ok || diagnostic.File != "" && !isPythonFrame {
			continue
		}
		states := found.rest != "" && (found.leads || j == i)
		if file := r.resolve(found.before, states, o.lines[j:]); file != "" {
			// A place may be followed by no more than the type of the error, as in "test.py:3: ValueError".
			message := found.rest
			switch statement := o.statement(i); {
			case statement >= 0:
				message = o.line(statement).Text
			case !states || !strings.Contains(message, " "):
				message = o.message(i, below, above)
			case strings.Count(found.rest, "]") > strings.Count(found.rest, "["):
				// The place is within brackets, as in "make: *** [Makefile:3: all] Error 1".
				message = o.line(j).Text
			}
			diagnostic = NewDiagnostic(file, found.line, found.column, message)
			if !isPythonFrame {
				break
			}
		}
	}
	return diagnostic, diagnostic.File != ""
}

// message returns what went wrong at a cause whose place comes without a message.
func (o *output) message(i int, below, above []int) string {
	says := func(j int) bool { return o.ranks[j] == logged && !strings.HasPrefix(o.lines[j], "Traceback") }
	lines := slices.Concat([]int{i}, below)
	if o.hasPlace(i) {
		lines = slices.Concat(above, lines)
	}
	if n := slices.IndexFunc(lines, says); n >= 0 {
		return o.line(lines[n]).Text
	}
	text := o.line(i).Text
	for _, j := range below[:min(len(below), 2*linesBefore)] {
		startsStack := o.lines[j] == "stack backtrace:" || strings.HasPrefix(o.lines[j], "goroutine ")
		if o.ranks[i] < verdict || startsStack || isSourceLine(o.lines[j]) || o.hasPlace(j) {
			break
		}
		text += " " + o.line(j).Text
	}
	return text
}

func (o *output) hasPlace(i int) bool {
	_, ok := findPlace(o.line(i).Text)
	return ok
}

// resolver turns the paths that a tool prints into paths from the project's root.
type resolver struct {
	root, dir string
	// files holds the paths below dir by their names, once one was searched for.
	files map[string][]string
}

// resolve returns the project's file whose path ends text, or "". If trusted, the file need not exist. Later holds the
// output from that line on.
func (r *resolver) resolve(text string, trusted bool, later []string) string {
	if isLibrary(text) {
		return ""
	}
	if _, path, isURL := strings.Cut(text, "file://"); isURL {
		text = strings.ReplaceAll(path, "%20", " ")
	}
	// A path may hold spaces and brackets, so each possible start is tried, the longest path first.
	const boundaries = " \t([<'\"`=:"
	for start := range len(text) {
		if start > 0 && strings.IndexByte(boundaries, text[start-1]) < 0 {
			continue
		}
		for _, base := range []string{r.dir, r.root} {
			path := absolute(base, text[start:])
			if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
				return r.relative(path)
			}
		}
	}
	word := text[strings.LastIndexAny(text, boundaries)+1:]
	if path := r.search(word, later); path != "" || trusted {
		return r.relative(cmp.Or(path, absolute(r.dir, word)))
	}
	return ""
}

func absolute(base, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(base, path)
}

func (r *resolver) relative(path string) string {
	if relative, err := filepath.Rel(r.root, path); err == nil && filepath.IsLocal(relative) && relative != "." {
		return relative
	}
	return ""
}

// search finds a file by the end of its path, which is all that go test and Java's stack traces print. Among several
// it takes the one whose folder the next line that starts with FAIL names.
func (r *resolver) search(ending string, later []string) string {
	if r.files == nil {
		r.walk()
	}
	matches := slices.DeleteFunc(slices.Clone(r.files[filepath.Base(ending)]), func(path string) bool {
		return !strings.HasSuffix(path, "/"+strings.TrimPrefix(ending, "./"))
	})
	if len(matches) == 1 {
		return matches[0]
	}
	if i := slices.IndexFunc(later, func(line string) bool { return strings.HasPrefix(line, "FAIL\t") }); i >= 0 {
		slices.SortFunc(matches, func(a, b string) int { return len(b) - len(a) })
		for _, path := range matches {
			if strings.Contains(later[i], strings.TrimPrefix(filepath.Dir(path), r.dir)+"\t") {
				return path
			}
		}
	}
	return ""
}

func (r *resolver) walk() {
	r.files = map[string][]string{}
	walked := 0
	_ = filepath.WalkDir(r.dir, func(path string, entry fs.DirEntry, err error) error {
		switch walked++; {
		case err != nil:
		case walked > maxWalked:
			return fs.SkipAll
		case !entry.IsDir():
			r.files[entry.Name()] = append(r.files[entry.Name()], path)
		case path != r.dir && (entry.Name() == "node_modules" || strings.HasPrefix(entry.Name(), ".")):
			return fs.SkipDir
		}
		return nil
	})
}
