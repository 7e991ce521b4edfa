package migrate

import (
	"slices"
	"strings"
)

// frameworkVariables returns the variables that the frameworks among some dependencies copy into what they build.
// A test compares them with those that turbo infers.
func frameworkVariables(dependencies []string) (variables []string) {
	const nitro = "NITRO_* SERVER_* AWS_APP_ID INPUT_AZURE_STATIC_WEB_APPS_API_TOKEN CLEAVR CF_PAGES " +
		"FIREBASE_APP_HOSTING NETLIFY STORMKIT NOW_BUILDER ZEABUR RENDER"
	for packages, names := range map[string]string{
		"next blitz":                      "NEXT_PUBLIC_* NEXT_DEPLOYMENT_ID",
		"vite solid-start @solidjs/start": "VITE_*",
		"astro @sveltejs/kit":             "PUBLIC_* VITE_*",
		"react-scripts react-dev-utils":   "REACT_APP_*",
		"gatsby":                          "GATSBY_*",
		"expo":                            "EXPO_PUBLIC_*",
		"@redwoodjs/core":                 "REDWOOD_ENV_*",
		"sanity @sanity/cli":              "SANITY_STUDIO_*",
		"@vue/cli-service":                "VUE_APP_* LAUNCH_EDITOR",

		"nitropack nitropack-nightly nitro nitro-nightly":  nitro,
		"nuxt nuxt-edge nuxt3 nuxt3-edge":                  "NUXT_* LAUNCH_EDITOR " + nitro,
		"@remix-run/dev @remix-run/react @remix-run/serve": "REMIX_*",
	} {
		if slices.ContainsFunc(dependencies, func(dependency string) bool { return isOneOf(dependency, packages) }) {
			variables = append(variables, strings.Fields(names)...)
		}
	}
	// With skew protection, Next.js builds Vercel's id for the deployment into its pages.
	if slices.Contains(dependencies, "next") {
		variables = append(variables, "VERCEL_SKEW_PROTECTION_ENABLED", "VERCEL_DEPLOYMENT_ID")
	}
	slices.Sort(variables)
	return slices.Compact(variables)
}
