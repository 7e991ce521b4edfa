package main

func initProject(*commandLine) error { return complain(usagef("--init is not available yet.")) }
