#cloud-config
# A fairwire machine from a stock Ubuntu or Debian cloud image, for Multipass: see docs/vm.md.
# Multipass shares folders only after cloud-init has ended. So this leaves a `fairwire` command that provisions
# the machine when it is first used, and is then replaced by the real one.
write_files:
  - path: /usr/local/bin/fairwire
    permissions: "0755"
    content: |
      #!/bin/sh
      set -e
      for checkout in /fairwire "$PWD"; do
        if [ -f "$checkout/vagrant/provision" ]; then
          [ "$(id -u)" = 0 ] && as_root= || as_root=sudo
          $as_root bash "$checkout/vagrant/provision" >&2
          exec /usr/local/bin/fairwire "$@"
        fi
      done
      echo "Share the fairwire checkout with this machine as /fairwire, or run this in it." >&2
      exit 1
