package reporters

import (
	"io"
	"strings"

	"github.com/charmbracelet/lipgloss"
	"github.com/muesli/termenv"

	"github.com/nadle-go/nadle/protocol"
)

// wantsColor follows the environment alone: colour is on in a pipe too.
func wantsColor(getenv func(string) string) bool {
	if getenv("NO_COLOR") != "" {
		return false
	}
	return getenv("TERM") != "dumb" || getenv("FORCE_COLOR") != "" || getenv("CI") != ""
}

// codes turn a style on and off. Rendering a lipgloss style costs
// microseconds, which is too much for each word of each status line.
type codes struct{ on, off string }

func codesOf(style lipgloss.Style) codes {
	on, off, _ := strings.Cut(style.Render("_"), "_")
	return codes{on, off}
}

func (c codes) paint(text string) string { return c.on + text + c.off }

// palette holds every style in use.
type palette struct {
	renderer                                       *lipgloss.Renderer
	bold, dim, red, green, yellow, cyan            codes
	success, failure, banner, warnBadge, failBadge codes
}

// The terminal's own colours, which suit its theme.
const (
	black  = lipgloss.Color("0")
	red    = lipgloss.Color("1")
	green  = lipgloss.Color("2")
	yellow = lipgloss.Color("3")
	cyan   = lipgloss.Color("6")
)

func newPalette(color bool) *palette {
	// Given a profile and a background, lipgloss does not query the terminal.
	renderer := lipgloss.NewRenderer(io.Discard, termenv.WithProfile(termenv.Ascii))
	renderer.SetHasDarkBackground(true)
	if !color {
		renderer.SetColorProfile(termenv.Ascii)
		return &palette{renderer: renderer}
	}
	renderer.SetColorProfile(termenv.ANSI)
	plain := renderer.NewStyle()
	bold := plain.Bold(true)
	return &palette{
		renderer:  renderer,
		bold:      codesOf(bold),
		dim:       codesOf(plain.Faint(true)),
		red:       codesOf(plain.Foreground(red)),
		green:     codesOf(plain.Foreground(green)),
		yellow:    codesOf(plain.Foreground(yellow)),
		cyan:      codesOf(plain.Foreground(cyan)),
		success:   codesOf(bold.Foreground(green)),
		failure:   codesOf(bold.Foreground(red)),
		banner:    codesOf(bold.Foreground(cyan)),
		warnBadge: codesOf(plain.Foreground(black).Background(yellow)),
		failBadge: codesOf(plain.Foreground(black).Background(red)),
	}
}

// label returns a task's label, cleaned and bold.
func (p *palette) label(label string) string { return p.bold.paint(oneLine(label)) }

func (p *palette) prefix(channel protocol.Channel) string {
	switch channel {
	case protocol.ChannelError:
		return p.failBadge.paint(" ERROR ") + " "
	case protocol.ChannelWarn:
		return p.warnBadge.paint(" WARN ") + " "
	case protocol.ChannelInfo:
		return p.cyan.paint("ℹ") + " "
	case protocol.ChannelDebug:
		return p.dim.paint("⚙") + " "
	default:
		return ""
	}
}
