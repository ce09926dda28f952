package cli

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/server"
)

func serveCommand() *cobra.Command {
	var options server.Options
	var level, format string
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the agent",
		Long: "Run the agent, which keeps the cache on disk and passes each purge to every attached Traefik.\n\n" +
			"Each flag has a variable, which the flag overrides: --max-size is LSCACHE_MAX_SIZE.",
		Example: "  lscache serve --dir /var/lib/lscache --max-size 10g\n" +
			"  lscache serve --listen unix:///tmp/lscache.sock --dir ./cache --admin 127.0.0.1:9180\n" +
			"  lscache serve --listen :9181 --token-file /run/secrets/lscache",
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if err := serveEnvironment(command.LocalFlags()); err != nil {
				return err
			}
			log, err := serveLogger(command.ErrOrStderr(), level, format)
			if err != nil {
				return err
			}
			// The store's modes let its group read, and a stricter umask would take that away.
			syscall.Umask(0o027)
			ctx := command.Context()
			go server.LimitHeadroom(ctx)
			agent, err := server.Start(ctx, options, log)
			if err != nil {
				return err
			}
			<-ctx.Done()
			log.Info("shutting down")
			return agent.Close()
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	options.Register(flags)
	flags.StringVar(&level, "log-level", "info", "`level`: debug, info, warn or error")
	flags.StringVar(&format, "log-format", "text", "`format`: text or json")
	return command
}

// serveEnvironment sets each flag that was not given from its variable, if that is not empty.
// A secret and its file are one setting, so a flag for either overrides the variables of both.
func serveEnvironment(flags *pflag.FlagSet) error {
	given := map[string]bool{}
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed {
			given[strings.TrimSuffix(flag.Name, "-file")] = true
		}
	})
	var errs []error
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := "LSCACHE_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		value := strings.TrimSpace(os.Getenv(variable))
		if value == "" || given[strings.TrimSuffix(flag.Name, "-file")] {
			return
		}
		if flag.Value.Type() == "bool" {
			value = serveSwitch(value)
		}
		if err := flag.Value.Set(value); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", variable, err))
		}
	})
	return errors.Join(errs...)
}

func serveSwitch(value string) string {
	switch value = strings.ToLower(value); value {
	case "on", "yes":
		return "true"
	case "off", "no":
		return "false"
	}
	return value
}

func serveLogger(output io.Writer, levelName, format string) (*slog.Logger, error) {
	var level slog.Level
	name := strings.Replace(strings.ToLower(strings.TrimSpace(levelName)), "warning", "warn", 1)
	if level.UnmarshalText([]byte(name)) != nil {
		return nil, fmt.Errorf("--log-level %q: must be debug, info, warn or error", levelName)
	}
	options := &slog.HandlerOptions{Level: level}
	switch strings.ToLower(strings.TrimSpace(format)) {
	case "text":
		return slog.New(slog.NewTextHandler(output, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(output, options)), nil
	}
	return nil, fmt.Errorf("--log-format %q: must be text or json", format)
}
