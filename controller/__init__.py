"""The OpenFlow 1.3 controller: routes, meters and prices."""
