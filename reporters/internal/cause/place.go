package cause

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
)

// place is a file's line, as a line of output names it.
type place struct {
	// before is the text up to the end of the path. Where the path starts is decided by looking at the disk.
	before       string
	line, column int
	// leads means that the path is the line's first word, and rest is the text after the place.
	leads bool
	rest  string
}

// placePattern matches a file's extension and what tools put after it: ":3:5", "(3,5)", ":[3,5]" and `", line 3`.
var placePattern = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(\.[A-Za-z]\w*|Makefile|Dockerfile)` +
		`(?::(\d+)(?::(\d+))?|\((\d+)(?:, ?(\d+))?\)|:\[(\d+),(\d+)\]|(?:",?|:| on)? line (\d+)(?:, col(?:umn)? (\d+))?)`)
})

// findPlace returns the first place in a line.
func findPlace(text string) (found place, ok bool) {
	if !mayHavePlace(text) {
		return found, false
	}
	match := placePattern().FindStringSubmatchIndex(text)
	if match == nil {
		return found, false
	}
	var numbers []int
	for i := 4; i < len(match); i += 2 {
		if match[i] >= 0 {
			number, _ := strconv.Atoi(text[match[i]:match[i+1]])
			numbers = append(numbers, number)
		}
	}
	found = place{before: text[:match[3]], line: numbers[0], column: append(numbers, 0)[1]}
	found.leads = !strings.ContainsAny(strings.TrimSpace(found.before), " \t")
	found.rest = strings.TrimSpace(strings.TrimLeft(text[match[1]:], ":-),] \t"))
	// A server's address has a port where a file has a line.
	word := found.before[strings.LastIndexAny(found.before, " \t")+1:]
	return found, !strings.Contains(word, "://") || strings.Contains(word, "file://")
}

// mayHavePlace spares most lines the regular expression.
func mayHavePlace(text string) bool {
	for i := 1; i < len(text)-1; i++ {
		opens := (text[i] == ':' || text[i] == '(') && strings.IndexByte("0123456789[", text[i+1]) >= 0
		if opens && (text[i-1] > '9' || strings.Contains(text[max(i-len(".f90"), 0):i], ".")) {
			return true
		}
	}
	return strings.Contains(text, " line ")
}

// tablePlace reads a row such as "  12:5  error  message", whose file is in a heading. Otherwise message is empty.
func tablePlace(text string) (line, column int, message string) {
	position, rest, _ := strings.Cut(strings.TrimLeft(text, " "), " ")
	first, second, isRow := strings.Cut(position, ":")
	if !isRow || !strings.HasPrefix(text, " ") {
		return 0, 0, ""
	}
	line, lineErr := strconv.Atoi(first)
	column, columnErr := strconv.Atoi(second)
	if lineErr != nil || columnErr != nil {
		return 0, 0, ""
	}
	return line, column, strings.TrimSpace(rest)
}
