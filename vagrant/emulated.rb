# What `test-vagrant` adds to the Vagrantfile, as a user's own settings: a guest without KVM or a route out.
guest = ENV.fetch("FAIRWIRE_GUEST")

Vagrant.configure("2") do |config|
  config.vm.boot_timeout = 900

  config.vm.provider "libvirt" do |machine|
    machine.driver = "qemu"
    machine.cpu_mode = "custom"
    machine.cpu_model = "Nehalem" # the oldest that NumPy runs on
    machine.management_network_mode = "open" # with no NAT, and so with no firewall rules

    # The box has no boot loader.
    machine.kernel = "#{guest}/kernel"
    machine.initrd = "#{guest}/initrd"
    # An emulated processor does not speculate, and the defences against that slow every system call.
    machine.cmd_line = "root=/dev/vda rw console=ttyS0 quiet mitigations=off tsc=reliable"
  end
end
