package project

import (
	"cmp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Compare orders names as JavaScript's localeCompare does in English, on every machine: punctuation, digits, then
// letters, with accents and then case only breaking ties. The collate package would add its tables to every start.
func Compare(a, b string) int {
	if !isASCII(a) || !isASCII(b) {
		a, b = norm.NFD.String(a), norm.NFD.String(b)
		if order := compareWeights(strings.Map(dropAccent, a), strings.Map(dropAccent, b)); order != 0 {
			return order
		}
	}
	// Lower case goes first, and has the higher code points.
	return cmp.Or(compareWeights(a, b), strings.Compare(b, a))
}

func compareWeights(a, b string) int {
	for a != "" && b != "" {
		x, m := utf8.DecodeRuneInString(a)
		y, n := utf8.DecodeRuneInString(b)
		if x != y {
			if order := cmp.Compare(weight(x), weight(y)); order != 0 {
				return order
			}
		}
		a, b = a[m:], b[n:]
	}
	return cmp.Compare(len(a), len(b))
}

func weight(r rune) rune {
	const punctuation = "\t\n\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
	if i := strings.IndexRune(punctuation, r); i >= 0 {
		return rune(i - len(punctuation))
	}
	return unicode.ToLower(r)
}

func dropAccent(r rune) rune {
	if unicode.Is(unicode.Mn, r) {
		return -1
	}
	return r
}

func isASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}
