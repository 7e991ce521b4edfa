package fileset

import (
	"errors"
	"fmt"
	"strings"
)

const maxGroupDepth = 16

type termKind uint8

const (
	textTerm termKind = iota
	starTerm
	oneTerm
	classTerm
	groupTerm
)

// term is a piece of a segment.
type term struct {
	kind termKind
	// text is what a textTerm matches. For a class or a bare group it is the
	// source, which they match as well, since a folder may be called "[id]".
	text  string
	class *class
	// operator is one of "@?*+!".
	operator     byte
	alternatives [][]term
}

// parser consumes a pattern that has no braces left.
type parser struct {
	text  string
	depth int
}

// segment reads up to and including the next slash.
func (p *parser) segment() (step, error) {
	if name, rest, _ := strings.Cut(p.text, "/"); name == "**" {
		p.text = rest
		return step{globstar: true}, nil
	} else if !strings.ContainsAny(name, `\*?[(`) {
		p.text = rest
		return step{name: name}, nil
	}
	terms, err := p.sequence()
	if err != nil {
		return step{}, err
	}
	p.text = strings.TrimPrefix(p.text, "/")
	switch {
	case len(terms) == 0:
		return step{}, nil
	case len(terms) == 1 && terms[0].kind == textTerm:
		return step{name: terms[0].text}, nil
	}
	return step{wildcard: newWildcard(terms)}, nil
}

// sequence reads terms up to a slash or, in a group, the end of an alternative.
func (p *parser) sequence() ([]term, error) {
	var terms []term
	parentheses := 0
	for p.text != "" && p.text[0] != '/' {
		if p.depth > 0 && parentheses == 0 && (p.text[0] == '|' || p.text[0] == ')') {
			break
		}
		first := p.text[0]
		next, err := p.term()
		if err != nil {
			return nil, err
		}
		if first == '(' && next.kind == textTerm {
			parentheses++
		} else if first == ')' && parentheses > 0 {
			parentheses--
		}
		last := len(terms) - 1
		switch {
		case next.kind == textTerm && next.text == "":
		case last >= 0 && next.kind == terms[last].kind && next.kind <= starTerm:
			terms[last].text += next.text
		default:
			terms = append(terms, next)
		}
	}
	return terms, nil
}

func (p *parser) take(n int) string {
	taken := p.text[:n]
	p.text = p.text[n:]
	return taken
}

func (p *parser) term() (term, error) {
	switch first := p.text[0]; {
	case strings.IndexByte("@?*+!", first) >= 0 && strings.HasPrefix(p.text[1:], "("):
		p.take(2)
		return p.group(first)
	case first == '(' && isBareGroup(p.text):
		source := p.text
		p.take(1)
		group, err := p.group('@')
		group.text = source[:len(source)-len(p.text)]
		return group, err
	case first == '*':
		p.take(1)
		return term{kind: starTerm}, nil
	case first == '?':
		p.take(1)
		return term{kind: oneTerm}, nil
	case first == '[':
		length := classLength(p.text)
		if length == 0 {
			return term{}, errors.New(`'[' is never closed; write '\[' for the character`)
		}
		return parseClass(p.take(length))
	case first == '\\':
		p.take(1)
		if p.text == "" {
			return term{}, errors.New(`it ends in a lone '\'`)
		}
		if p.text[0] == '/' {
			return term{}, nil
		}
	}
	return term{text: p.take(1)}, nil
}

// group reads the alternatives after an opening parenthesis.
func (p *parser) group(operator byte) (term, error) {
	p.depth++
	if p.depth > maxGroupDepth {
		return term{}, fmt.Errorf("its groups nest past the limit of %d", maxGroupDepth)
	}
	group := term{kind: groupTerm, operator: operator}
	for {
		alternative, err := p.sequence()
		if err != nil {
			return term{}, err
		}
		group.alternatives = append(group.alternatives, alternative)
		if p.text == "" {
			return term{}, errors.New(`'(' is never closed; write '\(' for the character`)
		}
		switch p.take(1) {
		case "/":
			return term{}, errors.New("a group in parentheses cannot hold '/'; use braces, as in {a/b,c}")
		case ")":
			p.depth--
			return group, nil
		}
	}
}

// isBareGroup tells "(js|ts)", a choice, from "(marketing)", a name.
func isBareGroup(text string) bool {
	depth, choice := 0, false
	for i := 0; i < len(text); i = skipQuoted(text, i) {
		switch text[i] {
		case '(':
			depth++
		case '|':
			choice = choice || depth == 1
		case ')':
			depth--
			if depth == 0 {
				return choice
			}
		}
	}
	return choice
}
