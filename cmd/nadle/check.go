package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nadle-go/nadle/coordinator"
	"github.com/nadle-go/nadle/protocol"
)

// check returns the first usage error in the flags' values and in their combinations.
func (c *commandLine) check() error {
	options := c.options()
	for _, flag := range c.parser.Model.Flags {
		if name := camelCase(flag.Name); options[name] != nil {
			if err := coordinator.CheckFlag(name, options[name]); err != nil {
				return err
			}
		}
		needs := strings.Split(flag.Tag.Get("needs"), ",")
		if needs[0] != "" && c.isOn(flag.Name) && !slices.ContainsFunc(needs, c.isOn) {
			return failf("--%s needs --%s.", flag.Name, strings.Join(needs, " or --"))
		}
	}
	if _, err := c.limits().Parse(); err != nil {
		return failf("The command line has %v.", err)
	}
	if _, err := c.logSelection(); err != nil {
		return err
	}
	if c.MCP {
		if err := c.checkMCP(); err != nil {
			return err
		}
	}
	switch {
	case c.Brief && c.Reporter != "agent":
		return failf("--brief is for the agent reporter, so it cannot go with --reporter %s.", c.Reporter)
	case c.given["limit-processes"] && c.LimitProcesses == 0:
		return failf("Invalid value for --limit-processes. Expect to be a positive integer. Got: 0")
	case slices.ContainsFunc(c.AllowEnv, func(name string) bool { return name == "" || strings.Contains(name, "=") }):
		return failf("Invalid value for --allow-env. Expect a variable's name, without a value.")
	case c.Timeout != "" && c.timeout() < time.Millisecond:
		return failf("Invalid value for --timeout. Expect a time with a unit, such as 30s or 5m. Got: %s", c.Timeout)
	case c.Verify && (c.Watch || c.Cluster != ""):
		return failf("--verify checks one run on this machine, so it cannot go with --watch or --cluster.")
	case c.Init && c.DryRun:
		return failf("--init has no --dry-run. It only adds a file, and overwrites nothing.")
	case c.Join != "" && (c.Cluster != "" || c.Watch || len(c.tasks) > 0):
		return failf("--join runs what other machines send, so it takes no tasks, --cluster or --watch.")
	case c.Events != "" && c.Trace != "" &&
		(filepath.Clean(c.Events) == filepath.Clean(c.Trace) || isStdout(c.Events) && isStdout(c.Trace)):
		return failf("--events and --trace need a file each.")
	case (c.ClusterCert == "") != (c.ClusterKey == ""):
		return failf("--cluster-cert and --cluster-key need each other.")
	}
	return nil
}

// isOn reports whether a flag was given, and not as its opposite.
func (c *commandLine) isOn(name string) bool {
	flag, _ := c.long(name)
	return c.given[name] && (!flag.IsBool() || flag.Target.Bool())
}

// timeout returns 0 if --timeout is missing or invalid.
func (c *commandLine) timeout() time.Duration {
	timeout, _ := time.ParseDuration(c.Timeout)
	return timeout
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
	read, write := absolute(c.AllowRead), absolute(c.AllowWrite)
	return &protocol.Allowance{Read: read, Write: write, Network: c.AllowNet, Env: c.AllowEnv}
}

// withoutCredentials hides the text between the first URL's scheme and the last @. That includes the user, where
// NATS accepts a token. It does not parse the URL, since a password can make one invalid.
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
