package graph

import (
	"slices"
	"strings"
	"unicode"
)

const (
	// A name within correctable edits is taken; one within suggestible is offered.
	correctable    = 2
	suggestible    = 3
	maxSuggestions = 10
)

// guess returns the only name whose initials are the input, or else the only near miss. Names for which same is true
// count as one.
func guess(input string, names []string, same func(a, b string) bool) (name string, ok bool) {
	input = strings.ToLower(input)
	for _, differs := range []func(string) bool{
		func(name string) bool { return initials(name) != input },
		func(name string) bool { return distance(input, strings.ToLower(name)) > correctable },
	} {
		left := slices.DeleteFunc(slices.Clone(names), differs)
		if input != "" && len(left) > 0 && !slices.ContainsFunc(left, func(n string) bool { return !same(n, left[0]) }) {
			return left[0], true
		}
	}
	return "", false
}

// misspells reports whether input is neither the name, in any case, nor its initials.
func misspells(input, name string) bool {
	return !strings.EqualFold(input, name) && !strings.EqualFold(input, initials(name))
}

// Suggest words a question that offers the candidates nearest to input, or returns "".
func Suggest(input string, candidates []string) string {
	var byDistance [suggestible + 1][]string
	for _, name := range candidates {
		if d := distance(input, name); d <= suggestible {
			byDistance[d] = append(byDistance[d], name)
		}
	}
	names := slices.Concat(byDistance[:]...)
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
// at punctuation, around digits and at capitals: "parseHTMLPage2" gives "php2".
func initials(name string) string {
	var firsts []rune
	runes := []rune(" " + name + " ")
	for i := 1; i < len(runes)-1; i++ {
		before, r, after := runes[i-1], runes[i], runes[i+1]
		capital := unicode.IsUpper(r) && (unicode.IsLower(before) || unicode.IsLower(after))
		if unicode.IsDigit(r) && !unicode.IsDigit(before) || unicode.IsLetter(r) && (!unicode.IsLetter(before) || capital) {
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
