package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator"
	"github.com/nadle-go/nadle/protocol"
)

// check returns the first usage error that takes more than a flag's spelling to see.
func (c *commandLine) check() error {
	options := c.options()
	for _, flag := range c.parser.Model.Flags {
		if name := camelCase(flag.Name); options[name] != nil {
			if err := coordinator.CheckFlag(name, options[name]); err != nil {
				return err
			}
		}
		if needs := strings.Split(flag.Tag.Get("needs"), ","); needs[0] != "" && c.isOn(flag.Name) && !slices.ContainsFunc(needs, c.isOn) {
			return usagef("--%s needs --%s.", flag.Name, strings.Join(needs, " or --"))
		}
	}
	if _, err := c.limits().Parse(); err != nil {
		return usagef("The command line has %v.", err)
	}
	switch {
	case c.given["limit-processes"] && c.LimitProcesses == 0:
		return usagef("Invalid value for --limit-processes. Expect to be a positive integer. Got: 0")
	case slices.ContainsFunc(c.AllowEnv, func(name string) bool { return name == "" || strings.Contains(name, "=") }):
		return usagef("Invalid value for --allow-env. Expect a variable's name, without a value.")
	case c.Init && c.DryRun:
		return usagef("--init has no --dry-run. It only adds a file, and overwrites nothing.")
	case c.Join != "" && (c.Cluster != "" || c.Watch || len(c.tasks) > 0):
		return usagef("--join runs what other machines send, so it takes no tasks, --cluster or --watch.")
	case c.Events != "" && c.Trace != "" && (filepath.Clean(c.Events) == filepath.Clean(c.Trace) || isStdout(c.Events) && isStdout(c.Trace)):
		return usagef("--events and --trace need a file each.")
	case (c.ClusterCert == "") != (c.ClusterKey == ""):
		return usagef("--cluster-cert and --cluster-key need each other.")
	}
	return nil
}

// isOn reports whether a flag was given, and not as its opposite.
func (c *commandLine) isOn(name string) bool {
	flag, _ := c.long(name)
	return c.given[name] && (!flag.IsBool() || flag.Target.Bool())
}

func (c *commandLine) limits() protocol.Limits {
	return protocol.Limits{Memory: c.LimitMemory, CPU: c.LimitCPU, Processes: c.LimitProcesses}
}

// allowance returns nil without --sandbox. Relative paths start at dir.
func (c *commandLine) allowance(dir string) *protocol.Allowance {
	if !c.Sandbox {
		return nil
	}
	absolute := func(paths []string) (all []string) {
		for _, path := range paths {
			// A shell leaves the tilde in --allow-read=~/x.
			if rest, ok := strings.CutPrefix(path+"/", "~/"); ok {
				path = filepath.Join(os.Getenv("HOME"), rest)
			}
			if !filepath.IsAbs(path) {
				path = filepath.Join(dir, path)
			}
			all = append(all, filepath.Clean(path))
		}
		return all
	}
	return &protocol.Allowance{Read: absolute(c.AllowRead), Write: absolute(c.AllowWrite), Network: c.AllowNet, Env: c.AllowEnv}
}

// confinement returns the given flags of the sandbox and its limits.
func (c *commandLine) confinement() (words []string) {
	for _, word := range c.rewritten {
		name, _, _ := strings.Cut(word, "=")
		if flag := c.named(name); flag.Group.Title == "Sandbox" && flag.IsBool() {
			words = append(words, strings.TrimSuffix(word, "=true"))
		} else if flag.Group.Title == "Sandbox" {
			words = append(words, word)
		}
	}
	return words
}

// withoutCredentials hides all up to the last @ of a text, from the first URL's
// scheme on. The user goes too, since NATS takes a token there. It does not parse,
// because a password that breaks its URL is still a password.
func withoutCredentials(text string) string {
	end := strings.LastIndexByte(text, '@')
	if end < 0 {
		return text
	}
	if scheme := strings.Index(text[:end], "://"); scheme >= 0 {
		return text[:scheme] + "://***" + text[end:]
	}
	return text[:strings.LastIndexAny(text[:end], ` "`)+1] + "***" + text[end:]
}
