function mpc = dispatch5
% Five lossless buses for `gridshed study dispatch`. Only line 1-5 has a limit, in dispatch5.yaml.
% The reactances are fitted to the method's published flows; the loads draw no Mvar.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 3  0.00 0 0 0 1 1 0 230 1 1.1 0.9;
  2 2 21.31 0 0 0 1 1 0 230 1 1.1 0.9;
  3 1 95.00 0 0 0 1 1 0 230 1 1.1 0.9;
  4 1 91.81 0 0 0 1 1 0 230 1 1.1 0.9;
  5 1 53.33 0 0 0 1 1 0 230 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 188.00 0 300 -300 1.05 300 1 250 45;
  2  73.45 0 300 -300 1.05 200 1 150 15;
];

% from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
  1 2 0 0.0600 0 0 0 0 0 0 1;
  1 5 0 0.2110 0 0 0 0 0 0 1;
  2 3 0 0.1850 0 0 0 0 0 0 1;
  2 4 0 0.1702 0 0 0 0 0 0 1;
  2 5 0 0.1661 0 0 0 0 0 0 1;
  3 4 0 0.1812 0 0 0 0 0 0 1;
  4 5 0 0.0418 0 0 0 0 0 0 1;
];

% model start stop n a b c
mpc.gencost = [
  2 0 0 3 0.000820 11 0;
  2 0 0 3 0.000776 12 0;
];
