package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"herdfs/internal/config"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
	"herdfs/internal/security"
	"herdfs/internal/web"
)

func configCommand() *cobra.Command {
	return group(&cobra.Command{Use: "config", Short: "Print configuration"}, configClientCommand(), configNDBCommand())
}

func configClientCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "client",
		Short: "Print the core-site.xml that lets a client use every namenode",
		Long: `Print the settings that let a Hadoop client use every namenode, and fail over
between them. Save them as the client's core-site.xml: it needs no other file.
The namenodes are those of --namenodes, or else of the cluster's configuration,
with all of its nameservices and its ViewFs mount tables. For --zone, their zones
come from the configuration, or else they are asked.`,
		Example: "  herdfs config client --nameservice prod --namenodes nn1:8020,nn2:8020 > core-site.xml",
		Args:    cobra.NoArgs,
	}
	confDir, defines := addConfFlags(cmd)
	flags := cmd.Flags()
	name := flags.String("nameservice", "", "the `name` in hdfs:// URLs (default the configured one, else "+config.DefaultNameservice+")")
	addrs := flags.StringSlice("namenodes", nil, "the namenodes' `addresses`, separated by commas; no configuration is read")
	providerName := flags.String("provider", "failover", "the Java client's proxy `provider`: failover, hedging or observer")
	zone := flags.String("zone", "", "the client's `zone`, whose namenodes it is to try first")

	zones := map[string]string{} // of the namenodes, as far as the configuration says
	secure := security.Settings{}
	settings := func(provider config.ProxyProvider) (config.ClientFile, error) {
		if !flags.Changed("namenodes") {
			conf, err := loadConfig(*confDir, *defines)
			if err != nil {
				return nil, err
			}
			r := conf.Reader()
			if flags.Changed("zone") {
				zones = r.NamenodeZones()
			}
			secure = security.Read(r)
			shared := security.ClientSettings(r)
			all, err := r.ClientSettings(*name, provider)
			if err == nil {
				web.AddClientAddrs(all, r)
			}
			maps.Copy(shared, all)
			return shared, cmp.Or(err, r.Err())
		}
		if flags.Changed("conf") || flags.Changed("define") {
			return nil, errors.New("--namenodes takes the place of --conf and -D; give one or the other")
		}
		n, err := config.NewNameservice(cmp.Or(*name, config.DefaultNameservice), *addrs)
		return n.ClientSettings(provider), err
	}
	cmd.RunE = func(*cobra.Command, []string) error {
		provider, err := config.ParseProxyProvider(*providerName)
		if err != nil {
			return err
		}
		all, err := settings(provider)
		if err != nil {
			return err
		}
		if flags.Changed("zone") {
			if err := preferZone(cmd, all, provider, *zone, zones, secure); err != nil {
				return fmt.Errorf("--zone %q: %w", *zone, err)
			}
		}
		return config.Write(os.Stdout, all)
	}
	return cmd
}

// preferZone puts a zone's namenodes first. It asks those whose zones are not known.
func preferZone(cmd *cobra.Command, file config.ClientFile, provider config.ProxyProvider, zone string, known map[string]string, secure security.Settings) error {
	if err := config.CheckZone(zone); err != nil {
		return err
	}
	if provider == config.RequestHedging {
		return errors.New("the hedging provider calls every namenode, whatever their order; choose another")
	}
	unknown := slices.DeleteFunc(file.Namenodes(), func(addr string) bool { return known[addr] != "" })
	credentials, err := security.NewClient(secure, host.Host{})
	if err != nil {
		return err
	}
	zones, failures := failover.FindZones(cmd.Context(), unknown, credentials.Namenode(hdfspb.ClientProtocol))
	for _, err := range failures {
		fmt.Fprintf(os.Stderr, "%s: warning: %s\n", cmd.CommandPath(), oneLine(err))
	}
	maps.Copy(zones, known)
	return file.PreferZone(zone, zones)
}
