package main

import (
	"fmt"
	"os"
	"strings"

	"caprun/cmd/caprun/server"
	"caprun/internal/importer"
)

type importCommand struct {
	OpenAPI importOpenAPICommand `cmd:"" name:"openapi" help:"Print a manifest of calls for an OpenAPI 3.0 or 3.1 description."`
}

type importOpenAPICommand struct {
	File    string `arg:"" help:"Description in YAML or JSON, or - for standard input."`
	App     string `required:"" placeholder:"ID" help:"Id of the app to declare."`
	BaseURL string `placeholder:"URL" help:"Where the API is, in place of the description's servers."`
}

func (importOpenAPICommand) Help() string {
	return "Operations other than GET get confirm: true, and secrets become variables to set before you apply the manifest. " +
		"What cannot be expressed is listed on standard error, and at the top of the manifest.\n\n" +
		"Example: caprun import openapi petstore.yaml --app pets > pets.yaml"
}

func (c importOpenAPICommand) Run() error {
	text, err := server.ReadFile(c.File)
	if err != nil {
		return err
	}
	result, err := importer.Import(text, c.App, c.BaseURL)
	if err != nil {
		return fmt.Errorf("%s: %w", c.File, err)
	}
	for _, note := range result.Notes {
		fmt.Fprintln(os.Stderr, note)
	}
	fmt.Fprintf(os.Stderr, "operations imported: %d\n", result.Imported)
	if len(result.Variables) > 0 {
		fmt.Fprintf(os.Stderr, "set these before you apply the manifest: %s\n", strings.Join(result.Variables, ", "))
	}
	_, err = os.Stdout.Write(result.YAML)
	return err
}
