package observe_test

import (
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestAPackageManagerAroundTheRunIsAHit(t *testing.T) {
	c := observing(t, `echo '{ "scripts": { "all": "nadle build --reporter agent --why" } }' >package.json
		echo engine-strict=true >.npmrc`, "mkdir -p dist; echo $npm_config_flavor >dist/out")
	c.UseNPMTools("pnpm")
	c.after("true", ran)
	check.Contains(t, c.sh("npm run all"), upToDate+" build")
	check.Contains(t, c.sh("pnpm run all"), upToDate+" build")
	check.Contains(t, c.sh("npm_config_flavor=mint npm run all"), ran+" build")
	c.holds("dist/out", "mint")
}
