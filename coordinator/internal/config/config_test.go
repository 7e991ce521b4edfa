package config

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func resolve(t *testing.T, configured, env string, flags map[string]any) (map[string]any, error) {
	t.Helper()
	variables := map[string]string{"NADLE_MAX_WORKERS": "8"}
	for pair := range strings.FieldsSeq(env) {
		name, value, _ := strings.Cut(pair, "=")
		variables[name] = value
	}
	sources := Sources{Root: "/project", Reporters: []string{"diary"}, Flags: flags, Terminal: true}
	sources.Getenv = func(name string) string { return variables[name] }
	check.NoError(t, json.Unmarshal([]byte("{"+configured+"}"), &sources.Configured))
	options, err := Resolve(sources)
	return fields(t, options), err
}

func fields(t *testing.T, options protocol.Options) (fields map[string]any) {
	t.Helper()
	text, _ := json.Marshal(options)
	check.NoError(t, json.Unmarshal(text, &fields))
	return fields
}

func TestResolve(t *testing.T) {
	type flags = map[string]any
	for _, test := range []struct {
		configured, env string
		flags           flags
		option, want    string
	}{
		{option: "maxWorkers", want: "7"},
		{env: "NADLE_MAX_WORKERS=1", option: "minWorkers", want: "1"},
		{configured: `"maxWorkers": "4"`, option: "maxWorkers", want: "4"},
		{configured: `"maxWorkers": 1e30`, option: "maxWorkers", want: "8"},
		{configured: `"maxWorkers": "31.25%"`, option: "minWorkers", want: "3"},
		{flags: flags{"maxWorkers": "0"}, option: "maxWorkers", want: "1"},
		{flags: flags{"minWorkers": 8}, option: "minWorkers", want: "7"},
		{configured: `"parallel": true`, option: "parallel", want: "true"},
		{configured: `"cache": false`, flags: flags{"cache": true}, option: "cache", want: "true"},
		{configured: `"reporter": "diary", "unknown": null`, option: "reporter", want: "diary"},
		{configured: `"cacheDir": "../stash/"`, option: "cacheDir", want: "/stash"},
		{flags: flags{"cacheDir": "/elsewhere"}, option: "cacheDir", want: "/elsewhere"},
		{option: "footer", want: "true"},
		{env: "CI=1", option: "footer", want: "false"},
		{env: "JENKINS_URL=x", option: "footer", want: "false"},
		{env: "CI=false JENKINS_URL=x", option: "footer", want: "true"},
		{configured: `"remoteCache": "https://a.test"`, env: "NADLE_REMOTE_CACHE=https://b.test", option: "remoteCache",
			want: "https://b.test"},
		{configured: `"remoteCache": "https://a.test"`, flags: flags{"remoteCache": ""}, option: "remoteCache", want: ""},
		{env: "NADLE_REMOTE_CACHE_READ_ONLY=1", option: "remoteCacheReadOnly", want: "true"},
		{env: "NADLE_REMOTE_CACHE_TEAM=ours", option: "remoteCacheTeam", want: "ours"},
		{env: "NADLE_REMOTE_CACHE_UPLOAD_SANDBOXED=true", option: "remoteCacheUploadSandboxed", want: "false"},
		{configured: `"cancelGrace": 0`, option: "cancelGrace", want: "0"},
		{configured: `"cancelGrace": 1`, env: "NADLE_CANCEL_GRACE=2", option: "cancelGrace", want: "2"},
		{env: "NADLE_CANCEL_GRACE=2", flags: flags{"cancelGrace": 3}, option: "cancelGrace", want: "3"},
		{env: "NADLE_OUTPUT_POLICY=drop_new", option: "outputPolicy", want: "drop_new"},
	} {
		options, err := resolve(t, test.configured, test.env, test.flags)
		if got := fmt.Sprint(options[test.option]); err != nil || got != test.want {
			t.Errorf("%+v: got %s, error %v", test, got, err)
		}
	}
}

func TestBadValues(t *testing.T) {
	for _, test := range []struct {
		configured, env string
		flags           map[string]any
		want            string
	}{
		{configured: `"cache": "true"`, flags: map[string]any{"cache": false},
			want: "Invalid value for `cache`: expected a boolean, received \"true\"."},
		{configured: `"cache": {"a": [1, 2]}`,
			want: "Invalid value for `cache`: expected a boolean, received {\"a\":[1,2]}."},
		{configured: `"maxCacheEntries": 1.5`,
			want: "Invalid value for `maxCacheEntries`: expected a positive integer, received 1.5."},
		{configured: `"minWorkers": 0`,
			want: "Invalid value for `minWorkers`: expected a positive integer or a percentage string, received 0."},
		{configured: `"reporter": "x"`,
			want: "Invalid value for `reporter`: expected one of \"default\", \"agent\", \"diary\", received \"x\"."},
		{configured: `"alias": null`, want: "Invalid value for `alias`: expected an object or a function, received null."},
		{configured: `"drainTimeout": 1e18`,
			want: "Invalid value for `drainTimeout`: expected an integer of at most 2147483647, received 1e18."},
		{env: "NADLE_CANCEL_GRACE=soon",
			want: `Invalid value for NADLE_CANCEL_GRACE: expected a non-negative integer, received "soon".`},
		{configured: `"remoteCacheToken": "secret"`,
			want: "A config cannot set `remoteCacheToken`. Use the variable NADLE_REMOTE_CACHE_TOKEN."},
		{flags: map[string]any{"remoteCache": "me:secret@a.test"},
			want: "Invalid value for --remote-cache. Expect to be an http or https URL. Got: ***@a.test"},
		{env: "NADLE_MAX_WORKERS=0", want: `Invalid value for NADLE_MAX_WORKERS: expected a positive integer, received "0".`},
		{flags: map[string]any{"minWorkers": "1e1"},
			want: "Invalid value for --min-workers. Expect to be an integer or a percentage (e.g., 50%). Got: 1e1"},
		{flags: map[string]any{"outputBuffer": -1},
			want: "Invalid value for --output-buffer. Expect to be a positive integer. Got: -1"},
	} {
		if _, err := resolve(t, test.configured, test.env, test.flags); err == nil || err.Error() != test.want {
			t.Errorf("got %v, want %s", err, test.want)
		}
	}
}

func TestEveryOptionHasARow(t *testing.T) {
	for name := range fields(t, protocol.Options{}) {
		if _, err := resolve(t, fmt.Sprintf("%q: []", name), "", nil); err == nil {
			t.Errorf("configure() does not check %s", name)
		}
	}
}
