package cli

import "github.com/spf13/cobra"

// Commands returns the definition of each command. The manual's list of flags is generated from them.
func Commands() []*cobra.Command {
	return rootCommand().Commands()
}
