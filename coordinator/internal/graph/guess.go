package graph

import (
	"strings"
	"unicode"
)

const (
	// A name within correctable edits is taken; one within suggestible is offered.
	correctable    = 2
	suggestible    = 3
	maxSuggestions = 10
)

// candidate is one name of a task or a workspace.
type candidate[T comparable] struct {
	name  string
	value T
}

// guess returns the only value whose initials are the input, or else the only
// one that is a near miss.
func guess[T comparable](input string, candidates []candidate[T]) (value T, ok bool) {
	if input == "" {
		return value, false
	}
	input = strings.ToLower(input)
	if value, ok = only(candidates, func(name string) bool { return initials(name) == input }); ok {
		return value, true
	}
	return only(candidates, func(name string) bool { return distance(input, strings.ToLower(name)) <= correctable })
}

func only[T comparable](candidates []candidate[T], fits func(name string) bool) (value T, ok bool) {
	for _, c := range candidates {
		if !fits(c.name) {
			continue
		}
		if ok && c.value != value {
			return value, false
		}
		value, ok = c.value, true
	}
	return value, ok
}

// Suggest words a question that offers the names nearest to input, or returns "".
func Suggest(input string, names []string) string {
	candidates := make([]candidate[string], len(names))
	for i, name := range names {
		candidates[i] = candidate[string]{name, name}
	}
	return suggest(input, candidates)
}

// suggest words a question that offers the nearest names, or returns "".
func suggest[T comparable](input string, candidates []candidate[T]) string {
	var byDistance [suggestible + 1][]string
	for _, c := range candidates {
		if d := distance(input, c.name); d <= suggestible {
			byDistance[d] = append(byDistance[d], c.name)
		}
	}
	var names []string
	for _, group := range byDistance {
		names = append(names, group...)
	}
	last := min(len(names), maxSuggestions) - 1
	switch last {
	case -1:
		return ""
	case 0, 1:
		return "Did you mean " + strings.Join(names, " or ") + "?"
	}
	return "Did you mean " + strings.Join(names[:last], ", ") + ", or " + names[last] + "?"
}

// initials returns the first character of each word, in lower case. Words break
// at punctuation, around digits and at humps: "parseHTMLPage2" gives "php2".
func initials(name string) string {
	var firsts []rune
	runes := []rune(" " + name + " ")
	for i := 1; i < len(runes)-1; i++ {
		before, r, after := runes[i-1], runes[i], runes[i+1]
		hump := unicode.IsUpper(r) && (unicode.IsLower(before) || unicode.IsLower(after))
		if unicode.IsDigit(r) && !unicode.IsDigit(before) || unicode.IsLetter(r) && (!unicode.IsLetter(before) || hump) {
			firsts = append(firsts, unicode.ToLower(r))
		}
	}
	return string(firsts)
}

// distance is the Levenshtein distance, exact up to suggestible.
func distance(from, to string) int {
	a, b := []rune(from), []rune(to)
	if difference := max(len(a)-len(b), len(b)-len(a)); difference > suggestible {
		return difference
	}
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		diagonal := row[0]
		row[0] = i + 1
		for j := range b {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
