function mpc = five_bus
% A textbook five-bus system whose bus 1 sags to 0.862 pu. docs/study-undervoltage.md gives the source.
% The source gives no base voltages, so they are 0.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type   Pd   Qd  Gs Bs area    Vm Va kV zone Vmax Vmin
mpc.bus = [
     1    1  160   80   0  0    1  1     0  0    1  1.1  0.9;
     2    1  200  100   0  0    1  1     0  0    1  1.1  0.9;
     3    1  370  130   0  0    1  1     0  0    1  1.1  0.9;
     4    2    0    0   0  0    1  1.05  0  0    1  1.1  0.9;
     5    3    0    0   0  0    1  1.05  0  0    1  1.1  0.9;
];

%  bus   Pg Qg Qmax  Qmin    Vg mBase status Pmax Pmin
mpc.gen = [
     4  500  0  300  -300  1.05   100      1  800  100;
     5    0  0  500  -210  1.05   100      1  800  100;
];

% from to     r      x    b rateA rateB rateC ratio angle status
mpc.branch = [
     1  2  0.04  0.25   0.5   200     0     0  0        0      1;
     1  3  0.10  0.35   0      65     0     0  0        0      1;
     2  3  0.08  0.30   0.5   200     0     0  0        0      1;
     2  4  0     0.015  0     600     0     0  1.05     0      1;
     3  5  0     0.03   0     500     0     0  1.05     0      1;
];
