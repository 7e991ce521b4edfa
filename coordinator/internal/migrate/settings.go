package migrate

import (
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
)

// This file turns the settings of turbo.json and nx.json into options of configure().

// carrySettings takes the settings that have an option out of a file's unsupported keys.
func (m *migration) carrySettings(file *turboFile) {
	for key, raw := range file.unsupported {
		var members map[string]json.RawMessage
		if key == "remoteCache" && json.Unmarshal(raw, &members) == nil {
			delete(file.unsupported, key)
			for member, value := range members {
				file.unsupported[key+"."+member] = value
			}
		}
	}
	// A later key wins, as a team's id does over its slug.
	for _, key := range strings.Fields("concurrency parallel ui cacheMaxSize maxCacheSize cacheMaxAge " +
		"remoteCache.timeout remoteCache.teamSlug remoteCache.teamId remoteCache.apiUrl remoteCache.signature") {
		if raw := file.unsupported[key]; raw != nil && m.carrySetting(key, strings.Trim(string(raw), `"`)) {
			delete(file.unsupported, key)
		}
	}
}

// carrySetting reports whether nothing is left to say about a setting.
func (m *migration) carrySetting(key, value string) bool {
	set := func(option, pattern, code string) bool {
		valid := regexp.MustCompile("^(?:" + pattern + ")$").MatchString(value)
		if valid {
			m.options[option] = code
		}
		return valid
	}
	const count = `[1-9]\d{0,5}`
	switch key {
	case "concurrency", "parallel":
		return set("concurrency", count, value) || set("concurrency", count+"%", literal(value))
	case "ui":
		// The full-screen view is the default where several services run.
		return value == "tui" || set("ui", "stream", "false")
	case "cacheMaxSize", "maxCacheSize":
		return set("maxCacheSize", count+`(\.\d+)? ?(?i:[kmgt]b)`, literal(value))
	case "cacheMaxAge":
		weeks, _ := strconv.Atoi(strings.TrimSuffix(value, "w")) // the pattern below checks it
		return set("maxCacheAge", count+"[hd]", literal(value)) ||
			set("maxCacheAge", count+"w", literal(strconv.Itoa(7*weeks)+"d"))
	case "remoteCache.timeout":
		return set("remoteCacheTimeout", count, value)
	case "remoteCache.teamSlug", "remoteCache.teamId":
		return set("remoteCacheTeam", `[\w.-]+`, literal(value))
	case "remoteCache.apiUrl":
		// In the config, the URL would cost a warning in each run of a user who has no token.
		m.note("To use the remote cache of turbo.json, set NADLE_REMOTE_CACHE to its apiUrl, "+
			"and NADLE_REMOTE_CACHE_TOKEN.", "")
	case "remoteCache.signature":
		if value == "true" {
			m.note("Remote artifacts are signed and checked only where NADLE_REMOTE_CACHE_SIGNING_KEY is set.", "")
		}
	}
	return true
}
