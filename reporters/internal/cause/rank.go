package cause

import (
	"hash/maphash"
	"slices"
	"strings"
	"unicode"
)

// rank says how likely a line is to tell why a task failed.
type rank int8

const (
	// passed is the line of a test that passed, was skipped or is starting. Its words mean nothing.
	passed rank = iota - 1
	ordinary
	warning
	// unusual is a line unlike the many around it.
	unusual
	// complaint has a word such as "cannot", or a file and a line.
	complaint
	// logged is tagged as an error. A test that passes may print one too.
	logged
	// verdict says that a test failed, or that the program gave up.
	verdict
	// explained is an error with its place, or a verdict with an error right below it.
	explained
)

// scanned is how much of a line's start is searched for the marks of test runners, and for a place.
const scanned = 400

var (
	passMarks = []string{
		"✓", "✔", "√", "○", "↓", "﹣", "▶", "ok ", "ok\t", "PASS", "--- PASS", "--- SKIP", "=== RUN", "=== PAUSE", "=== CONT",
		"=== NAME", "# Subtest:", "[       OK ]", "[ RUN      ]", "[PASS]", "[OK]", "(pass)", "(skip)", "Passed ", "SKIP",
	}
	passWords = []string{" PASSED", " SKIPPED", " XFAIL", "... ok", "... ignored", "... skipped", "   Passed "}
	failMarks = []string{"✗", "✖", "×", "✕", "✘", "❌", "● ", "not ok ", "(fail)", "Failure:", "Failure/Error:"}

	// words are matched as they are written, and then in lower case.
	words = map[string]rank{
		"FAIL": verdict, "FAILED": verdict, "FAILURE": verdict, "FATAL": verdict, "CRITICAL": verdict, "panicked": verdict,
		"Segmentation": verdict, "SIGSEGV": verdict, "SIGABRT": verdict, "Killed": verdict,
		"ERROR": logged, "ERR": logged, "SEVERE": logged, "Traceback": logged, "Uncaught": logged, "Unhandled": logged,
		"error": complaint, "errors": complaint, "failed": complaint, "failure": complaint, "failing": complaint,
		"fatal": complaint, "panic": complaint, "exception": complaint, "cannot": complaint, "can't": complaint,
		"couldn't": complaint, "unable": complaint, "denied": complaint, "refused": complaint, "invalid": complaint,
		"missing": complaint, "unexpected": complaint, "expected": complaint, "undefined": complaint, "unknown": complaint,
		"unresolved": complaint, "timed": complaint, "aborted": complaint, "mismatch": complaint, "not": complaint,
		"such": complaint, "exceeded": complaint, "exceeds": complaint, "conflict": complaint, "violates": complaint,
		"warning": warning, "warn": warning, "deprecated": warning,
	}
	// A line with one of these tags before its first error is no error, whatever follows.
	quietTags = []string{"INFO", "DEBUG", "TRACE", "info", "debug", "note", "notice", "help"}
)

// rankOf ranks a line by its own text. It also returns the offset of the word that decided.
func rankOf(line string) (best rank, offset int) {
	text := strings.TrimLeft(line, " \t")
	start := text[:min(len(text), scanned)]
	starts := func(mark string) bool { return strings.HasPrefix(start, mark) }
	_, _, row := tablePlace(line)
	switch {
	case strings.HasPrefix(row, "✖"):
		return explained, 0
	case slices.ContainsFunc(failMarks, starts) && !starts("● Console"):
		return verdict, 0
	case slices.ContainsFunc(passMarks, starts),
		slices.ContainsFunc(passWords, func(word string) bool { return strings.Contains(start, word) }):
		return passed, 0
	case starts("⚠"), strings.HasPrefix(row, "⚠"), starts("! ") && text != line:
		return warning, 0
	case starts("at "), isSourceLine(start):
		return ordinary, 0
	case strings.HasPrefix(line, "E   "):
		return logged, 0
	}
	best, offset, quiet := rankWords(line)
	if quiet || best == warning {
		return best, offset
	}
	switch place, found := findPlace(start); {
	case !found:
	case best >= logged, place.column > 0 && place.leads && place.rest != "":
		best = explained
	case place.leads && place.rest != "":
		best = complaint
	}
	if row != "" && best >= complaint {
		best = explained
	}
	return best, offset
}

// isSourceLine reports whether a line quotes source code, as in "> 12 | throw error".
func isSourceLine(text string) bool {
	rest := strings.TrimLeft(text, "> 0123456789")
	return strings.HasPrefix(rest, "|") || strings.HasPrefix(rest, "│")
}

// rankWords returns the rank of a line's strongest word. Quiet means that the line is tagged as no error.
func rankWords(line string) (best rank, offset int, quiet bool) {
	previous, seen := "", 0
	for start, end := nextWord(line, 0); start < end; start, end = nextWord(line, end) {
		word, after := line[start:end], line[end:]
		found := rankWord(word, line[:start], after)
		// "0 errors" and "failed: 0" are good news.
		if rest := strings.TrimLeft(after, ":= "); previous == "0" || previous == "no" && word != "such" ||
			previous == "without" || rest == "0" || strings.HasPrefix(rest, "0,") || strings.HasPrefix(rest, "0 ") {
			found = ordinary
		}
		tagged := strings.HasPrefix(after, ":") || strings.HasPrefix(after, "]") || strings.HasPrefix(after, "  ") ||
			strings.HasPrefix(after, "):") || seen == 0 || word[0] < 'a' && word[len(word)-1] < 'a'
		switch {
		case best < logged && tagged && found == warning:
			return warning, start, true
		case best < logged && tagged && slices.Contains(quietTags, word):
			return ordinary, 0, true
		case found > best:
			best, offset = found, start
		}
		previous, seen = word, seen+1
	}
	return best, offset, false
}

func rankWord(word, before, after string) rank {
	if found, ok := words[word]; ok && found > complaint {
		return found
	}
	ends := after == "" || after[0] == ':' || strings.HasPrefix(after, " [")
	for _, suffix := range []string{"Error", "Exception"} {
		if ends && len(word) > len(suffix) && strings.HasSuffix(word, suffix) {
			return logged
		}
	}
	word = strings.ToLower(word)
	// These are tags: "error:", "error[E0308]", "[error]", "(error):", "error TS2322", "level=error", "npm error". A
	// call such as "panic(" in a stack trace is none.
	isTag := after != "" && strings.IndexByte(":[]", after[0]) >= 0 || strings.HasPrefix(after, "  ") ||
		strings.HasPrefix(after, "):") || strings.HasPrefix(after, " TS") || strings.HasPrefix(after, " CS") ||
		strings.TrimSpace(before) == "" && !strings.HasPrefix(after, "(") ||
		strings.HasSuffix(before, "=") || strings.HasSuffix(before, `:"`) || strings.HasSuffix(before, ": ")
	switch {
	case isTag && (word == "fatal" || word == "panic"):
		return verdict
	case isTag && word == "error":
		return logged
	}
	return words[word]
}

// nextWord finds the next word from an offset. A path or a name such as error-page.ts is one word.
func nextWord(line string, from int) (start, end int) {
	alphanumeric := func(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' || c >= '0' && c <= '9' }
	for start = from; start < len(line) && !alphanumeric(line[start]); {
		start++
	}
	for end = start; end < len(line); end++ {
		joins := strings.IndexByte(`/\_-.'`, line[end]) >= 0 && end+1 < len(line) && alphanumeric(line[end+1])
		if !alphanumeric(line[end]) && !joins {
			break
		}
	}
	return start, end
}

var shapeSeed = maphash.MakeSeed()

// shapeOf is the same for lines whose first few plain words are the same.
func shapeOf(line string, count int) (shape uint64) {
	for start, end := nextWord(line, 0); start < end && count > 0; start, end = nextWord(line, end) {
		if word := line[start:end]; !strings.ContainsFunc(word, func(r rune) bool { return !unicode.IsLetter(r) }) {
			shape, count = 31*shape+maphash.String(shapeSeed, word), count-1
		}
	}
	return shape
}
