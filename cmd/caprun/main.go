// Command caprun is a capability runtime: one binary between API clients and the providers that they use.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/alecthomas/kong"

	"caprun/storage/datadir"
)

// version is set by the Makefile.
var version = "dev"

// stderr is for errors and logs.
var stderr = redacting(os.Stderr, givenValues(os.Args[1:], os.Environ()))

type commands struct {
	Serve   serveCommand   `cmd:"" help:"Run the server."`
	Demo    demoCommand    `cmd:"" set:"log_level=warn" help:"Run the server with a sample provider and tenant, and print commands to try."`
	Apply   applyCommand   `cmd:"" help:"Send a manifest to a running server."`
	Check   checkCommand   `cmd:"" help:"Validate a manifest offline."`
	Import  importCommand  `cmd:"" help:"Make a manifest from the description of an API."`
	Backup  backupCommand  `cmd:"" help:"Save a running server's data in one file."`
	Restore restoreCommand `cmd:"" help:"Fill a data directory or a database from a backup."`
	Verify  verifyCommand  `cmd:"" help:"Recompute every balance from the ledger, and fail on any difference."`
	Bench   benchCommand   `cmd:"" help:"Put a server under load, and check its answers."`
	Version versionCommand `cmd:"" help:"Print the version."`
}

func main() {
	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	command := kong.Parse(new(commands),
		kong.Name("caprun"),
		kong.Description("A capability runtime: one binary between API clients and the providers that they use."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.Writers(os.Stdout, stderr),
		kong.BindTo(ctx, (*context.Context)(nil)),
	)
	if err := command.Run(); err != nil {
		fmt.Fprintln(stderr, "caprun:", err)
		os.Exit(1)
	}
}

type versionCommand struct{}

func (versionCommand) Run() error {
	_, err := fmt.Printf("caprun %s (storage format %d, %s, %s/%s)\n",
		version, datadir.Format, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
