// Package cause finds the lines of a failed task's output that tell why it failed, and the places that they name.
//
// Invariants:
//   - It goes by the wording that tools have in common, and never asks which tool ran.
//   - Its time is linear in the output, and what it keeps is bounded.
package cause

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/reporters/internal/plain"
)

const (
	maxCauses = 60
	// maxUnlikely bounds the causes below the rank logged, and maxRepeats the logged errors of one shape.
	maxUnlikely, maxRepeats = 6, 2
	// The first detailed causes get up to linesAfter lines below them, and the others fewLinesAfter.
	detailed, linesBefore, linesAfter, fewLinesAfter = 3, 4, 20, 2
	// lastLines is how many of the output's last lines are shown, where tools sum up.
	lastLines = 8
	// lineBytes is the length to which a line is shortened.
	lineBytes = 300
	// common is how many lines must begin alike to be routine.
	common = 20
)

// Line is a line of the output. Its Number counts from 1.
type Line struct {
	Number int
	Text   string
}

// Findings are what a task's output says about its failure.
type Findings struct {
	// Total is the number of lines in the output.
	Total       int
	Diagnostics []Diagnostic
	// Gist holds the lines that tell the cause, or else the last ones. Two failures can be compared by it.
	Gist []string

	// passages are the causes, the likeliest first. Each holds the cause's line, and then its context, nearest first.
	passages [][]Line
	// last holds the last lines, from the end backwards.
	last []Line
}

// output is a task's lines, ranked.
type output struct {
	lines []string
	ranks []rank
	// beginnings counts the lines by their first plain word.
	beginnings map[uint64]int
}

// Find reads the plain lines of a task that ran in dir, in the project at root.
func Find(lines []string, root, dir string) *Findings {
	o := rankLines(lines)
	causes := o.causes()
	f := &Findings{Total: len(lines), Diagnostics: o.diagnostics(causes, &resolver{root: root, dir: dir})}
	for n, i := range causes {
		after := fewLinesAfter
		if n < detailed && o.ranks[i] >= logged {
			after = linesAfter
		}
		var passage []Line
		for _, j := range o.context(i, after) {
			passage = append(passage, o.line(j))
		}
		f.passages, f.Gist = append(f.passages, passage), append(f.Gist, passage[0].Text)
	}
	// Without a clear error, the end is as likely to tell the cause as any other line.
	sure := len(causes) > 0 && o.ranks[causes[0]] >= logged
	count := lastLines
	if !sure {
		count *= 3
	}
	for i := len(lines) - 1; i >= max(len(lines)-count, 0); i-- {
		if sure && (o.ranks[i] == passed || o.ranks[i] == warning) {
			break
		}
		if sure && o.ranks[i] == ordinary && lines[i] != "" && o.isRoutine(i) {
			continue
		}
		if f.last = append(f.last, o.line(i)); !sure && len(f.last) <= lastLines {
			f.Gist = append(f.Gist, o.line(i).Text)
		}
	}
	for _, diagnostic := range f.Diagnostics {
		f.Gist = append(f.Gist, diagnostic.Message)
	}
	return f
}

// HasCause reports whether any line stands out.
func (f *Findings) HasCause() bool { return len(f.passages) > 0 }

func rankLines(lines []string) *output {
	o := &output{lines: lines, ranks: make([]rank, len(lines)), beginnings: map[uint64]int{}}
	for i, line := range lines {
		o.ranks[i], _ = rankOf(line)
		o.beginnings[shapeOf(line, 1)]++
		// go test -v prints a test's own lines, indented, above its verdict.
		if strings.HasPrefix(line, "--- PASS") || strings.HasPrefix(line, "--- SKIP") {
			o.excuseAbove(i)
		}
	}
	routine := 0
	for i := range lines {
		if o.isRoutine(i) {
			routine++
		}
	}
	for i := range lines {
		switch statement := o.statement(i); {
		case statement >= 0 && o.ranks[statement] == verdict:
			o.ranks[statement] = ordinary
		case statement >= 0:
			o.ranks[i] = warning
		case strings.HasPrefix(lines[i], "  x ") && i+1 < len(lines) && strings.Contains(lines[i+1], " ,-["):
			// Without Unicode a letter stands for "×", and only the framed place below tells that from other text.
			o.ranks[i] = verdict
		case o.ranks[i] == verdict && slices.ContainsFunc(o.below(i, 6), func(j int) bool { return o.ranks[j] == logged }):
			o.ranks[i] = explained
		case o.ranks[i] == ordinary && routine*10 >= len(lines)*8 && o.beginnings[shapeOf(lines[i], 1)] <= 2:
			o.ranks[i] = unusual
		}
	}
	return o
}

// statement returns the line that a place such as "a.js:1:7 lint/rule" only heads, or -1. That follows an empty line,
// and its mark tells an error from a warning or a note.
func (o *output) statement(i int) int {
	if o.ranks[i] != explained || i+2 >= len(o.lines) || o.lines[i+1] != "" {
		return -1
	}
	marked := func(mark string) bool { return strings.HasPrefix(o.lines[i+2], "  "+mark+" ") }
	if !slices.ContainsFunc([]string{"×", "✖", "!", "⚠", "i", "ℹ"}, marked) {
		return -1
	}
	if own, _, _ := rankWords(o.lines[i]); own >= logged {
		return -1
	}
	return i + 2
}

// excuseAbove ranks the lines of a Go test that passed as passed, if they lie between its start and its verdict.
func (o *output) excuseAbove(verdict int) {
	start := verdict - 1
	for start >= 0 && o.ranks[start] != passed && !strings.HasPrefix(o.lines[start], "--- ") {
		start--
	}
	if start < 0 || !strings.HasPrefix(o.lines[start], "=== ") {
		return
	}
	// Tests may run in parallel, so the names must agree.
	name := strings.Fields(o.lines[start])
	if strings.Contains(o.lines[verdict], ": "+name[len(name)-1]+" ") {
		for i := start; i < verdict; i++ {
			o.ranks[i] = passed
		}
	}
}

func (o *output) isRoutine(i int) bool {
	return o.ranks[i] == passed || o.beginnings[shapeOf(o.lines[i], 1)] >= common
}

// causes returns the lines that may tell the cause, the likeliest first.
func (o *output) causes() (causes []int) {
	// A candidate's repeat counts the earlier lines of its shape, so that each kind of error is told before any twice.
	type candidate struct {
		index, repeat int
		shape         uint64
	}
	var candidates []candidate
	shapes := map[uint64]int{}
	for i, rank := range o.ranks {
		if rank > ordinary && strings.TrimSpace(o.lines[i]) != "" {
			shape := shapeOf(o.lines[i], 6) + uint64(rank)
			if repeat := shapes[shape]; repeat == 0 || rank == logged && repeat < maxRepeats ||
				rank > logged && repeat < maxCauses {
				candidates = append(candidates, candidate{i, repeat, shape})
			}
			shapes[shape]++
		}
	}
	// What is said all the time is less likely to be the cause than what is said once.
	weight := func(c candidate) rank {
		switch rank := o.ranks[c.index]; {
		case rank >= verdict && c.repeat >= detailed:
			return 2*logged - 1
		case rank >= verdict || shapes[c.shape] < common:
			return 2 * rank
		default:
			return 2*min(rank, unusual) - 1
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(weight(b), weight(a)), cmp.Compare(a.repeat, b.repeat))
	})
	unlikely := 0
	for _, c := range candidates {
		rank := o.ranks[c.index]
		if rank < logged {
			unlikely++
		}
		sure := len(causes) > 0 && weight(candidates[0]) >= 2*logged
		if len(causes) == maxCauses || unlikely > maxUnlikely || sure && weight(c) < 2*unusual {
			break
		}
		causes = append(causes, c.index)
	}
	return causes
}

// context returns a line, its heading, and the lines below and above that belong to it.
func (o *output) context(i, after int) []int {
	context := []int{i}
	if heading := o.heading(i); heading >= 0 {
		context = append(context, heading)
	}
	below, above := o.below(i, after), o.above(i, min(after, linesBefore))
	near := min(len(below), fewLinesAfter)
	return slices.Concat(context, below[:near], above, below[near:])
}

// heading returns the line that names the file of a row such as "  12:5  error  ...", or -1.
func (o *output) heading(i int) int {
	if _, _, message := tablePlace(o.lines[i]); message == "" {
		return -1
	}
	for i >= 0 && strings.HasPrefix(o.lines[i], " ") {
		i--
	}
	return i
}

func (o *output) below(i, count int) []int { return o.neighbours(i, 1, count) }
func (o *output) above(i, count int) []int { return o.neighbours(i, -1, count) }

// neighbours walks from a line until the output is about something else. It leaves out the frames of libraries.
func (o *output) neighbours(i, step, count int) (found []int) {
	routine := 0
	for j := i + step; j >= 0 && j < len(o.lines) && len(found) < count && max(j-i, i-j) <= 3*count; j += step {
		line := o.lines[j]
		if o.ranks[j] <= ordinary && line != "" && line[0] != ' ' && line[0] != '\t' && o.isRoutine(j) {
			routine++
		}
		if o.ranks[j] == passed || o.ranks[j] == warning || routine > 1 {
			break
		}
		if o.ranks[j] >= logged || !isLibrary(line) {
			found = append(found, j)
		}
	}
	return found
}

func isLibrary(text string) bool {
	return slices.ContainsFunc([]string{"node_modules/", "node:internal/", "(node:", "site-packages/"},
		func(part string) bool { return strings.Contains(text, part) })
}

// line returns a copy of a line. Of a long one it keeps the part with the word that ranked it.
func (o *output) line(i int) Line {
	text := o.lines[i]
	if len(text) > lineBytes && o.ranks[i] >= complaint {
		if _, offset := rankOf(text); offset > lineBytes/4 {
			text = text[:lineBytes/8] + " [...] " + text[offset:]
		}
		if len(text) > lineBytes {
			text = text[:lineBytes] + " [...]"
		}
		return Line{i + 1, strings.Clone(strings.ToValidUTF8(text, ""))}
	}
	return Line{i + 1, string(plain.Shorten([]byte(text), lineBytes))}
}

// Excerpt returns the most telling lines that fit in limit, in order. Size gives the bytes that a line takes, and gap
// those that the mark for omitted lines does.
func (f *Findings) Excerpt(limit, gap int, size func(Line) int) []Line {
	chosen, used := map[int]Line{}, gap
	take := func(lines []Line, limit int) {
		for _, line := range lines {
			if _, taken := chosen[line.Number]; taken {
				continue
			}
			cost := size(line) + gap
			for _, number := range []int{line.Number - 1, line.Number + 1} {
				if _, adjacent := chosen[number]; adjacent {
					cost -= gap
				}
			}
			if used+cost > limit {
				return
			}
			chosen[line.Number], used = line, used+cost
		}
	}
	for n, passage := range f.passages {
		// The first cause may not crowd out all others, nor they the last lines.
		if n == 0 {
			take(passage[:1], limit)
			take(passage, limit*2/3)
			take(f.last, min(used+limit/6, limit))
		} else {
			take(passage, min(used+limit/3, limit))
		}
	}
	take(f.last, limit)
	return slices.SortedFunc(maps.Values(chosen), func(a, b Line) int { return a.Number - b.Number })
}
