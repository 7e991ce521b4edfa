package project

import (
	"context"
	"os"
	"strings"
)

// DefaultBase returns the ref for --affected without one: the branch that CI names as the base of a pull request,
// or else the default branch. A remote's branch goes before the local one.
func (p *Project) DefaultBase(ctx context.Context) (string, error) {
	if _, err := p.repository(ctx, "--affected"); err != nil {
		return "", err
	}
	if ref := os.Getenv("TURBO_SCM_BASE"); ref != "" {
		return ref, nil
	}
	candidates, named := []string{"origin/HEAD", "origin/main", "origin/master", "main", "master"}, false
	for variable := range strings.FieldsSeq("GITHUB_BASE_REF CI_MERGE_REQUEST_TARGET_BRANCH_NAME " +
		"BITBUCKET_PR_DESTINATION_BRANCH BUILDKITE_PULL_REQUEST_BASE_BRANCH SYSTEM_PULLREQUEST_TARGETBRANCH " +
		"CHANGE_TARGET DRONE_TARGET_BRANCH CI_DEFAULT_BRANCH") {
		if branch := strings.TrimPrefix(os.Getenv(variable), "refs/heads/"); branch != "" && !named {
			candidates, named = []string{"origin/" + branch, branch}, true
		}
	}
	// A push to the default branch would be compared with itself, and pass without running anything.
	if before := commitBeforePush(); before != "" {
		return before, nil
	}
	for _, ref := range candidates {
		if p.hasCommit(ctx, ref) {
			return ref, nil
		}
	}
	if named {
		// The search for the merge base says how to fetch it.
		return candidates[0], nil
	}
	return "", gitFailure(ctx, "--affected found none of the branches %s. Name the ref, as in --affected=develop.",
		strings.Join(candidates, ", "))
}

// commitBeforePush returns where the default branch was, if GitHub Actions or GitLab runs for a push to it.
func commitBeforePush() string {
	var before string
	if branch := os.Getenv("CI_COMMIT_BRANCH"); branch != "" && branch == os.Getenv("CI_DEFAULT_BRANCH") {
		before = os.Getenv("CI_COMMIT_BEFORE_SHA")
	}
	if os.Getenv("GITHUB_EVENT_NAME") == "push" {
		event, _ := readManifestFile(os.Getenv("GITHUB_EVENT_PATH"))
		if stringOf(event.field("ref")) == "refs/heads/"+stringOf(event.field("repository", "default_branch")) {
			before = stringOf(event.field("before"))
		}
	}
	if strings.Trim(before, "0") == "" {
		return ""
	}
	return before
}
