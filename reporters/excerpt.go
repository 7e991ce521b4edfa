package reporters

import (
	"bytes"
	"slices"

	"github.com/nadle-go/nadle/reporters/internal/plain"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// What an agent is shown of a task's output.
const (
	headLines = 20
	tailLines = 80
	// excerptBytes bounds a failed task's output, with our lines about it.
	excerptBytes = 6000
	// wholeBytes bounds the output of a passing task that is shown as it is.
	wholeBytes = plain.MaxLine
	// minLineBytes is the length below which lines are dropped, not shortened.
	minLineBytes = 240
)

// heldLine is one plain line of a task's output.
type heldLine struct {
	text   []byte
	stream terminal.Target
	cut    bool
}

// excerpt keeps the first and the last lines of a task's output, in bounded memory.
type excerpt struct {
	filters [2]plain.Filter
	head    []heldLine
	// tail is a ring buffer that starts at oldest and holds tailed lines.
	tail           [tailLines]heldLine
	oldest, tailed int
	// omitted counts the lines between head and tail.
	omitted int
	// redraws counts each stream's lines since its cursor first moved up, and is -1 until then. Only these lines are
	// known to be a progress display, so only they may be erased.
	redraws [2]int
}

func newExcerpt() *excerpt {
	e := &excerpt{redraws: [2]int{-1, -1}}
	for _, stream := range []terminal.Target{terminal.Stdout, terminal.Stderr} {
		e.filters[stream].Line = func(text []byte, cut bool) { e.keep(heldLine{text, stream, cut}) }
		e.filters[stream].Up = func(lines int) { e.erase(stream, lines) }
	}
	return e
}

func (e *excerpt) add(stream terminal.Target, data []byte) {
	filter := &e.filters[stream]
	// If data has more lines than the tail holds, the earlier ones are only counted.
	lines := bytes.Count(data, []byte{'\n'})
	if lines > tailLines+1 && len(e.head) == headLines && bytes.IndexByte(data, '\x1b') < 0 {
		filter.Add(data[:bytes.IndexByte(data, '\n')+1])
		end := len(data)
		for range tailLines + 1 {
			end = bytes.LastIndexByte(data[:end], '\n')
		}
		data, e.omitted = data[end+1:], e.omitted+lines-tailLines-1
	}
	filter.Add(data)
}

func (e *excerpt) keep(line heldLine) {
	if e.redraws[line.stream] >= 0 {
		e.redraws[line.stream]++
	}
	if len(e.head) < headLines {
		line.text = slices.Clone(line.text)
		e.head = append(e.head, line)
		return
	}
	slot := &e.tail[(e.oldest+e.tailed)%tailLines]
	*slot = heldLine{append(slot.text[:0], plain.Shorten(line.text, excerptBytes)...), line.stream, line.cut}
	if e.tailed < tailLines {
		e.tailed++
	} else {
		e.oldest, e.omitted = (e.oldest+1)%tailLines, e.omitted+1
	}
}

func (e *excerpt) erase(stream terminal.Target, lines int) {
	e.redraws[stream] = max(e.redraws[stream], 0)
	for range min(lines, e.redraws[stream]) {
		switch {
		case e.tailed > 0 && e.tail[(e.oldest+e.tailed-1)%tailLines].stream == stream:
			e.tailed--
		case e.tailed+e.omitted == 0 && e.head[len(e.head)-1].stream == stream:
			e.head = e.head[:len(e.head)-1]
		default:
			return
		}
		e.redraws[stream]--
	}
}

// end completes the unfinished lines, and returns the number of all lines.
func (e *excerpt) end() int {
	for i := range e.filters {
		e.filters[i].Flush()
	}
	return len(e.head) + e.omitted + e.tailed
}

// isShort reports whether the head is all of the output, and fits in limit.
func (e *excerpt) isShort(limit int) bool {
	return e.omitted+e.tailed == 0 && sizeOf(e.head, wholeBytes) <= limit &&
		!slices.ContainsFunc(e.head, func(line heldLine) bool { return line.cut })
}

// isWhole reports whether the head and the tail are all of the output, and fit in limit.
func (e *excerpt) isWhole(limit int) bool {
	return e.omitted == 0 && sizeOf(e.lines(), wholeBytes) <= limit
}

// lines returns the head and then the tail.
func (e *excerpt) lines() []heldLine {
	lines := slices.Clone(e.head)
	for i := range e.tailed {
		lines = append(lines, e.tail[(e.oldest+i)%tailLines])
	}
	return lines
}

// fit returns the head and the tail within limit, and the number of lines between them. It
// shortens the longest lines first, and then drops lines from the middle.
func (e *excerpt) fit(limit int) (head []heldLine, omitted int, tail []heldLine) {
	lines, width := e.lines(), limit
	for width > minLineBytes && sizeOf(lines, width) > limit {
		width = max(width*9/10, minLineBytes)
	}
	for i := range lines {
		lines[i].text = plain.Shorten(lines[i].text, width)
	}
	// If no line was omitted, the tail may take lines from the head.
	split := len(e.head)
	if e.omitted == 0 {
		split = min(split, (len(lines)+4)/5)
	}
	head, omitted, tail = lines[:split], e.omitted, lines[split:]
	// The cause of a failure is mostly at the end, so the tail gets four fifths.
	for sizeOf(head, width)+sizeOf(tail, width) > limit {
		omitted++
		if len(tail) == 0 || sizeOf(head, width) > limit/5 {
			head = head[:len(head)-1]
		} else {
			tail = tail[1:]
		}
	}
	return head, omitted, tail
}

// sizeOf returns the most that lines take when printed, each shortened to width.
func sizeOf(lines []heldLine, width int) (size int) {
	for _, line := range lines {
		size += min(len(line.text), width) + len("\n")
		if startsWithOurWord(line.text) || resemblesRecord(line.text) {
			size += len(" ")
		}
	}
	return size
}
